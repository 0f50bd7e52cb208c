"""The paths of many draws under several scenarios, and the tables of risk that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from instar.advice.zones import ZONE_QUANTITIES
from instar.model import arrays as xp

QUANTITIES = ("biomass", "yield", "landings", "dead", "rate", "exploitation_rate", "exploited", "recruitment")
_LEVELS = (0.5, 0.05, 0.95)


@dataclass(frozen=True)
class Projections:
    """Every array has the draw as its first axis.

    Attributes:
        paths: On axes (draw, scenario, year, `QUANTITIES`), for one year more than the projection's length.
        areas: Biomass on axes (draw, scenario, year, area).
        zones: On axes (draw, scenario, year, zone, `ZONE_QUANTITIES`).
        short: Whether a catch could not be taken, on axes (draw, scenario, year).
        last_catch_ratio: The last year's landings / the next year's exploited biomass.
    """

    paths: np.ndarray
    areas: np.ndarray
    zones: np.ndarray
    short: np.ndarray
    biomass: np.ndarray
    unfished: np.ndarray
    msy_biomass: np.ndarray
    target_biomass: np.ndarray
    limit_biomass: np.ndarray
    target_rate: np.ndarray
    last_exploitation: np.ndarray
    last_catch_ratio: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Projections"]) -> "Projections":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def __getitem__(self, quantity: str) -> np.ndarray:
        return self.paths[..., QUANTITIES.index(quantity)]

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(getattr(self, each.name)).all() for each in fields(self))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.average(values, axis=0, weights=self.weight)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The weighted median and 5% and 95% points, along a new first axis."""
        return np.quantile(values, _LEVELS, axis=0, weights=self.weight, method="inverted_cdf")


@dataclass(frozen=True)
class Horizon:
    """The years of a projection, and which yardsticks exist to judge it by.

    Biomass that is measured before fishing runs a year past the catches.
    """

    last_year: int
    length: int
    before_fishing: bool
    target_reached: bool
    msy_reached: bool

    @property
    def fished(self) -> slice:
        return slice(0, self.length)

    @property
    def affected(self) -> slice:
        return slice(self.before_fishing, self.length + self.before_fishing)

    @property
    def final_year(self) -> int:
        return self.last_year + self.length + self.before_fishing


def _relative(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return values / reference.reshape(-1, *[1] * (values.ndim - 1))


def decision_table(draws: Projections, scenarios: Sequence[str], horizon: Horizon) -> pd.DataFrame:
    """A row for each scenario: medians, 90% intervals and probabilities."""
    biomass = draws["biomass"][:, :, horizon.affected]
    final = biomass[:, :, -1]
    columns: dict[str, Any] = {"scenario": list(scenarios)}
    for name, values in {
        "catch": draws["yield"][:, :, horizon.fished].mean(2),
        "final_biomass": final,
        "final_over_current": _relative(final, draws.biomass),
        "final_over_target": _relative(final, draws.target_biomass),
    }.items():
        columns |= zip((name, f"{name}_lower", f"{name}_upper"), draws.spread(values), strict=True)
    # A scenario that fishes at the target must not pass it by rounding.
    too_hard = draws["rate"][:, :, horizon.fished] > (1 + 1e-6) * draws.target_rate[:, None, None]
    events = {
        "p_above_current": final > draws.biomass[:, None],
        "p_above_target": final > draws.target_biomass[:, None],
        "p_below_limit": (biomass < draws.limit_biomass[:, None, None]).any(2),
        "p_overfishing": too_hard.any(2),
        "p_not_taken": draws.short[:, :, horizon.fished].any(2),
    }
    columns |= {name: draws.mean(event) for name, event in events.items()}
    return pd.DataFrame(columns | {"target_reached": horizon.target_reached})


def zone_table(
    draws: Projections, scenarios: Sequence[str], horizon: Horizon, zones: Sequence[str], limit: float
) -> pd.DataFrame:
    """A row for each scenario and zone. `limit` is a share of each zone's target."""
    paths = dict(zip(ZONE_QUANTITIES, np.moveaxis(draws.zones, -1, 0), strict=True))
    relative = paths["biomass_over_target"][:, :, horizon.affected]
    columns: dict[str, Any] = {
        "scenario": np.repeat(scenarios, len(zones)),
        "zone": np.tile(zones, len(scenarios)),
    }
    for name, values in {
        "catch": paths["yield"][:, :, horizon.fished].mean(2),
        "final_exploitation_rate": paths["exploitation_rate"][:, :, horizon.length - 1],
        "final_biomass": paths["biomass"][:, :, horizon.affected][:, :, -1],
        "final_over_target": relative[:, :, -1],
    }.items():
        columns |= zip(
            (name, f"{name}_lower", f"{name}_upper"), draws.spread(values).reshape(3, -1), strict=True
        )
    events = {"p_above_target": relative[:, :, -1] > 1, "p_below_limit": (relative < limit).any(2)}
    columns |= {name: draws.mean(event).ravel() for name, event in events.items()}
    return pd.DataFrame(columns | {"target_reached": horizon.target_reached})


def _indicators(draws: Projections, horizon: Horizon) -> dict[str, np.ndarray]:
    """Those of Breen, Starr and Bentley (2001), on axes (draw, scenario)."""
    final, last = draws["biomass"][:, :, horizon.affected][:, :, -1], horizon.length - 1
    each = np.ones_like(final)
    current = draws.biomass[:, None] * each
    return {
        "current_over_msy": _relative(current, draws.msy_biomass),
        "final_over_msy": _relative(final, draws.msy_biomass),
        "final_over_current": _relative(final, draws.biomass),
        "current_over_unfished": _relative(current, draws.unfished),
        "last_exploitation_rate": draws.last_exploitation[:, None] * each,
        "final_exploitation_rate": draws["exploitation_rate"][:, :, last],
        "last_catch_over_next_biomass": draws.last_catch_ratio[:, None] * each,
        "final_catch_over_next_biomass": xp.ratio(
            draws["landings"][:, :, last], draws["exploited"][:, :, -1]
        ),
        "p_current_above_msy": current > draws.msy_biomass[:, None],
        "p_final_above_current": final > current,
    }


def indicator_table(
    draws: Projections, mode: Projections | None, scenarios: Sequence[str], horizon: Horizon
) -> pd.DataFrame:
    """`mode` is the projection of the mode with expected recruitment."""
    parts, at_mode = [], None if mode is None else _indicators(mode, horizon)
    for name, values in _indicators(draws, horizon).items():
        if name.endswith("_msy") and not horizon.msy_reached:
            continue
        columns: dict[str, Any] = {"scenario": list(scenarios), "indicator": name}
        if values.dtype == bool:
            columns["estimate"] = draws.mean(values)
        else:
            columns |= zip(("estimate", "lower", "upper"), draws.spread(values), strict=True)
            columns |= {} if at_mode is None else {"mode": at_mode[name][0]}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def path_table(
    draws: Projections,
    scenarios: Sequence[str],
    horizon: Horizon,
    areas: Sequence[str] = (),
    zones: Sequence[str] = (),
) -> pd.DataFrame:
    """Medians and 90% intervals by scenario and year."""
    shown = {(name, "all"): draws[name] for name in QUANTITIES if name != "exploited"}
    if horizon.target_reached:
        shown["biomass_over_target", "all"] = _relative(draws["biomass"], draws.target_biomass)
        shown["rate_over_target", "all"] = _relative(draws["rate"], draws.target_rate)
    if len(areas) > 1:
        shown |= {("biomass", area): draws.areas[..., position] for position, area in enumerate(areas)}
    for position, zone in enumerate(zones):
        for name, values in zip(
            ZONE_QUANTITIES, np.moveaxis(draws.zones[..., position, :], -1, 0), strict=True
        ):
            if horizon.target_reached or not name.endswith("_over_target"):
                shown[name, zone] = values
    parts = []
    for (name, area), values in shown.items():
        years = horizon.length + (horizon.before_fishing and name.startswith("biomass"))
        median, lower, upper = draws.spread(values[:, :, :years]).reshape(3, -1)
        labels = {
            "scenario": np.repeat(scenarios, years),
            "quantity": name,
            "year": np.tile(horizon.last_year + 1 + np.arange(years), len(scenarios)),
            "area": area,
        }
        parts.append(pd.DataFrame(labels | {"estimate": median, "lower": lower, "upper": upper}))
    return pd.concat(parts, ignore_index=True)
