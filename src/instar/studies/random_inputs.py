"""Inputs of an operating model that vary by replicate, year and area."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs.problems import refuse, suggest
from instar.model.grid import Grid
from instar.model.overrides import key_path, overridden, value_at
from instar.model.parameters import Parameters
from instar.model.settings import Key, Label, Labels, Settings
from instar.studies.study import area_sets, years_in

_ONE_BY_DEFAULT = ("multiplier", "vulnerability")


def stream(seed: np.random.SeedSequence, *names: str | int) -> np.random.Generator:
    """Random numbers that depend on the replicate and these names alone, so that scenarios share them."""
    digest = hashlib.blake2b(repr(names).encode(), digest_size=8).digest()
    key = (*seed.spawn_key, int.from_bytes(digest, "little"))
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))


@dataclass(frozen=True, eq=False)
class Effects:
    """Random factors on axes (year, area), by what they act on and its name.

    A fleet has a "catchability", an "availability" that moves it among areas, and a "catch"; an index is a "sample".
    """

    shape: tuple[int, int]
    factors: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)

    def of(self, kind: str, name: str) -> np.ndarray:
        return self.factors.get((kind, name), np.ones(self.shape))

    def by_name(self, *kinds: str) -> dict[str, np.ndarray]:
        """The product of some kinds, for all that have any."""
        names = dict.fromkeys(name for kind, name in self.factors if kind in kinds)
        return {name: np.prod([self.of(kind, name) for kind in kinds], axis=0) for name in names}


class RandomSettings(Settings):
    """A random effect e on a quantity x of the operating model, which becomes x exp(e) or x + e.

    With z normal, of standard deviation `sd`, and correlated between areas, e[t] = ρ e[t−1] + √(1 − ρ²) z[t],
    or in a random walk e[t] = e[t−1] + z[t] from 0 in the first year (Punt 2003, Eqs. A.3 and A.11 to A.13).
    """

    quantity: str | None = Field(None, description="A dotted key of the operating model's file.")
    catchability: str | None = Field(
        None, description="In place of that, a fleet: the effect is on its indices and on where it fishes."
    )
    sd: float = Field(
        ge=0, description="Of z: on the log scale, or with effect = 'add' in the quantity's units."
    )
    each: Labels = Field([], description="'year', 'area' or both. With neither, one value a replicate.")
    effect: Literal["multiply", "add"] = Field("multiply", description="Whether x becomes x exp(e) or x + e.")
    years: Label | None = Field(None, description="The years that it acts in; by default, all.")
    shared_by: Labels = Field([], description="Groups of areas that each have one value.")
    area_correlation: float | list[list[float]] = Field(
        0.0, description="τ, for a correlation of τ^|i − j| between the ith and jth areas; or a matrix."
    )
    autocorrelation: float = Field(0.0, gt=-1, lt=1, description="ρ, between one year and the next.")
    random_walk: bool = Field(
        False, description="Whether the yearly values add up, from 0 in the first year."
    )
    trend: float = Field(0.0, description="Added to e for each year after the first that it acts in.")
    bias_correction: bool = Field(
        False, description="Subtracts half the variance, so that exp(e) averages 1."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.exactly_one("quantity", "catchability")
        for name in self.each:
            if name not in ("year", "area"):
                raise ValueError(f"each has '{name}'. {suggest(name, ['year', 'area'])}")
        needs = {"year": ("autocorrelation", "random_walk"), "area": ("area_correlation", "shared_by")}
        for axis, names in needs.items():
            for name in names:
                if getattr(self, name) and axis not in self.each:
                    raise ValueError(f"{name} needs '{axis}' in each")
        if self.random_walk and self.autocorrelation:
            raise ValueError("give random_walk or autocorrelation, not both")
        if self.effect == "add" and (self.bias_correction or self.catchability):
            raise ValueError("bias_correction and catchability need effect = 'multiply'")
        if self.effect == "multiply" and self.sd > 5:
            raise ValueError(
                f"sd is {self.sd:g} on the log scale. For the quantity's own units, set effect = 'add'"
            )
        return self

    @property
    def axes(self) -> list[str]:
        by_year = "year" in self.each or self.years is not None or self.trend != 0
        return ["year"] * by_year + ["area"] * ("area" in self.each)


def _parameter(name: str) -> str:
    return f"random_{name.encode().hex()}"


def with_effect(
    document: dict[str, Any], name: str, settings: RandomSettings, file: str, key: Key
) -> dict[str, Any]:
    """The model file with the effect as parameters, so that a replicate changes only their values."""
    if settings.quantity is None:
        return document
    base, (*parents, last) = value_at(document, settings.quantity), key_path(document, settings.quantity)
    holder = value_at(document, ".".join(parents)) if parents else document
    if base is None and (last not in _ONE_BY_DEFAULT or not isinstance(holder, dict)):
        hint = suggest(last, holder) if isinstance(holder, dict) else ""
        raise refuse(str(key / "quantity"), f"{file} has no key '{settings.quantity}'. {hint}".strip())
    modifier = "plus" if settings.effect == "add" else "log_ratio"
    changes = {
        f"parameters.{_parameter(name)}": {"start": 0.0, "each": settings.axes},
        settings.quantity: {"base": 1.0 if base is None else base, modifier: _parameter(name)},
    }
    return overridden(document, changes, file)


@dataclass(frozen=True, eq=False)
class RandomInput:
    """`mixing` turns independent normals into those of the areas. `slots` are the parameters that take `cells`."""

    name: str
    settings: RandomSettings
    active: np.ndarray
    mixing: np.ndarray
    slots: np.ndarray
    cells: tuple[np.ndarray, np.ndarray]

    def effect(self, seed: np.random.SeedSequence | None) -> np.ndarray:
        """e on axes (year, area). With no seed, only its trend."""
        settings, years = self.settings, len(self.active)
        elapsed = np.maximum(np.arange(years) - self.active.argmax(), 0)[:, None]
        effect = np.zeros((years, self.mixing.shape[1]))
        if seed is not None:
            shape = (years if "year" in settings.each else 1, len(self.mixing))
            effect += settings.sd * stream(seed, "input", self.name).standard_normal(shape) @ self.mixing
            if settings.random_walk:
                effect = np.cumsum(effect * (elapsed > 0), axis=0)
            elif rho := settings.autocorrelation:
                for year in range(1, years):
                    effect[year] = rho * effect[year - 1] + np.sqrt(1 - rho**2) * effect[year]
            if settings.bias_correction:
                variance = settings.sd**2 * (self.mixing**2).sum(0)
                effect -= variance * (elapsed if settings.random_walk else 1) / 2
        return (effect + settings.trend * elapsed) * self.active[:, None]


def _mixing(settings: RandomSettings, grid: Grid, key: Key) -> np.ndarray:
    if "area" not in settings.each:
        return np.ones((1, len(grid.areas)))
    sets = (
        area_sets(grid, settings.shared_by, key / "shared_by")
        if settings.shared_by
        else np.eye(len(grid.areas))
    )
    given, order = settings.area_correlation, np.arange(len(sets))
    if isinstance(given, list) and [len(row) for row in given] != [len(sets)] * len(sets):
        raise refuse(str(key / "area_correlation"), f"expected {len(sets)} rows of {len(sets)} correlations")
    matrix = np.array(given) if isinstance(given, list) else given ** abs(order[:, None] - order)
    values, vectors = np.linalg.eigh(matrix)
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1) and values[0] > -1e-9):
        raise refuse(str(key / "area_correlation"), f"no set of areas can have these correlations: {given}")
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ sets


def random_input(
    name: str, settings: RandomSettings, grid: Grid, parameters: Parameters, key: Key
) -> RandomInput:
    active = np.ones(len(grid.years), dtype=bool)
    if settings.years is not None:
        active = years_in(grid, settings.years, key / "years")
        active[grid.reported.stop :] = active[grid.reported.stop - 1]
    slots, years, areas = [], [], []
    for slot, parameter in enumerate(parameters.each):
        if parameter.path == ("parameters", _parameter(name)):
            label = parameter.name.partition("[")[2][:-1]
            if parameter.year is not None:
                label = label.removeprefix(str(parameter.year)).removeprefix(", ")
            slots.append(slot)
            years.append(0 if parameter.year is None else parameter.year - grid.years[0])
            areas.append(grid.areas.index(label) if label else 0)
    cells = np.array(years, dtype=int), np.array(areas, dtype=int)
    return RandomInput(
        name, settings, active, _mixing(settings, grid, key), np.array(slots, dtype=int), cells
    )
