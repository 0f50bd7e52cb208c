"""The model as it would be with fewer years, made by changing only numbers, so that nothing is compiled."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.model.engine import Engine
from instar.model.grid import YEAR, on_axis
from instar.model.model import Model
from instar.model.observations import Dataset
from instar.model.parameters import Parameters
from instar.model.quantities import expressions as ex
from instar.model.quantities.bias_ramp import with_ramps_moved
from instar.model.quantities.nodes import Call

# Not 0, because a left-out catch with a lognormal likelihood still needs a finite cost to multiply by 0.
_NO_FISHING = 1e-14
_NO_RESPONSE = 1e-8


def drives_fishing(dataset: Dataset) -> bool:
    """Whether these data say how much was fished, rather than what state the stock was in."""
    return dataset.type in ("catch", "effort")


def data_years(model: Model) -> np.ndarray:
    """The years that have fitted observations of the stock."""
    years = [each.years[each.term.weight > 0] for each in model.datasets.values() if not drives_fishing(each)]
    every = np.concatenate([[], *years])
    return np.unique(every[~np.isnan(every)]).astype(int)


def lead(model: Model, dataset: Dataset) -> int:
    """1 for a survey that runs a year beyond the fishery, as it then would in every peel; otherwise 0."""
    return int((dataset.years > model.grid.last_year).any())


def _without_rows(engine: Engine, name: str, dropped: np.ndarray) -> Engine:
    term = engine.data[name]
    weights = {field: getattr(term, field, None) for field in ("weight", "calibrating")}
    return engine.with_data(name, **{field: w * ~dropped for field, w in weights.items() if w is not None})


def _scaled(node: Any, factor: np.ndarray) -> Any:
    """A node times a yearly factor, with its structure unchanged; None if it has no yearly array."""
    if isinstance(node, np.ndarray):
        return node * factor if node.ndim == factor.ndim and len(node) == len(factor) else None
    if isinstance(node, Call) and node.function is ex.times:
        for name, each in node.inputs.items():
            if (scaled := _scaled(each, factor)) is not None:
                return replace(node, inputs=node.inputs | {name: scaled})
    return None


def _times(node: Any, factor: np.ndarray) -> np.ndarray:
    return node * factor


def _without_fishing(engine: Engine, later: np.ndarray) -> Engine:
    factor = np.where(later, _NO_FISHING, 1.0)
    changes: dict[str, dict[str, Any]] = {"catch": {}, "rate": {}}
    for field, changed in changes.items():
        for name, fleet in engine.rates.fleets.items():
            if (node := getattr(fleet, field)) is not None:
                scaled = _scaled(node, factor)
                changed[name] = Call(_times, {"node": node, "factor": factor}) if scaled is None else scaled
    return replace(engine, rates=engine.rates.with_fleets(**changes))


def _penalty_until(penalty: Any, later: np.ndarray) -> Any:
    """A penalty whose yearly weights and masks are 0 in later years."""
    masks = {each.name: getattr(penalty, each.name) for each in fields(penalty) if each.name != "values"}
    scaled = {name: _scaled(mask, ~later) for name, mask in masks.items() if isinstance(mask, np.ndarray)}
    if scaled.get("shares") is not None:  # Those of a mean over years.
        scaled["shares"] = scaled["shares"] / scaled["shares"].sum()
    return replace(penalty, **{name: mask for name, mask in scaled.items() if mask is not None})


def _reweighted(engine: Engine, kept: np.ndarray) -> Engine:
    """The engine with priors, densities and sums to zero for only the `kept` parameters."""

    def limited(parts: dict[str, Any]) -> dict[str, Any]:
        return {name: replace(each, weight=each.weight * kept[each.slots]) for name, each in parts.items()}

    scales = engine.scales
    if scales.centring is not None:
        members = (scales.centring > 0) & kept
        scales = replace(scales, centring=members / np.maximum(members.sum(1, keepdims=True), 1))
    return replace(
        engine, deviations=limited(engine.deviations), priors=limited(engine.priors), scales=scales
    )


def responds(engine: Engine, parameters: Parameters, theta: np.ndarray) -> np.ndarray:
    """The parameters that the objective depends on, judged a little to each side of `theta`."""
    space, objective = search_space(parameters), Objective(engine)
    step = 0.02 * space.scale * np.random.default_rng(0).uniform(0.5, 1, len(theta))
    slopes = [objective(np.clip(theta + side * step, space.lower, space.upper))[1] for side in (1, -1)]
    return ~(np.abs(slopes) * space.scale < _NO_RESPONSE).all(0)


def without_later_years(
    model: Model, theta: np.ndarray, last: int, fished_until: int | None = None
) -> tuple[Engine, np.ndarray]:
    """The engine of an assessment that ends in year `last`, and the parameters that it can estimate.

    Later data go, and so does later fishing, with any penalty that it would have drawn from the cap. Yearly
    parameters of later years go too, with their densities, priors and penalties, unless the remaining data
    reach them, as settlement does later recruits. A bias ramp falls earlier too. With `fished_until`,
    the fishery is known up to that year.
    """
    parameters, end = model.parameters, fished_until or last
    engine = with_ramps_moved(model.engine, last - model.grid.last_written)
    for name, dataset in model.datasets.items():
        limit = end if drives_fishing(dataset) else last + lead(model, dataset)
        engine = _without_rows(engine, name, dataset.years > limit)
    later = on_axis(YEAR, model.grid.years > end)
    engine = _without_fishing(engine, later)
    engine = replace(engine, penalties={n: _penalty_until(p, later) for n, p in engine.penalties.items()})

    nothing = np.zeros(len(parameters), dtype=bool)
    unpenalised = {name: replace(each, weight=0 * each.weight) for name, each in engine.penalties.items()}
    informed = responds(replace(_reweighted(engine, nothing), penalties=unpenalised), parameters, theta)
    year = np.array([each.year or -np.inf for each in parameters.each])
    kept = informed | (year <= end)
    for density in engine.deviations.values():
        # A series keeps its links up to the last year that is informed.
        slots = density.slots
        kept[slots] |= year[slots] <= year[slots][informed[slots]].max(initial=-np.inf)
    engine = _reweighted(engine, kept)
    return engine, parameters.free & kept & responds(engine, parameters, theta)


def without_earlier_data(model: Model, theta: np.ndarray, first: int) -> tuple[Engine, np.ndarray]:
    """The engine with no observations of the stock before year `first`. The fishery's history stays."""
    engine = model.engine
    for name, dataset in model.datasets.items():
        if not drives_fishing(dataset):
            engine = _without_rows(engine, name, dataset.years < first)
    return engine, model.parameters.free & responds(engine, model.parameters, theta)
