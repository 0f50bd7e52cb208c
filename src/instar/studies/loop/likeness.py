"""A future like the past: what it takes from the fit, and the statement of that."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from instar.advice.assumptions import warnings_of_the_target
from instar.advice.status import Status
from instar.forecast.continuing import values_in
from instar.forecast.observing import as_fitted
from instar.forecast.solving import Search
from instar.model import trees
from instar.studies.loop.settings import (
    EvaluationSettings,
)
from instar.studies.loop.world import Fishery, Likeness, parts_of_the_future
from instar.studies.loop.yardstick import indices_of
from instar.studies.observing.reporting import Reporting
from instar.studies.operating_model import (
    OperatingModel,
)
from instar.studies.study import Source, Study


def _alike(one: Any, other: Any, rtol: float = 1e-12) -> bool:
    (leaves, structure), (others, same) = (trees.flatten(each) for each in (one, other))
    return structure == same and all(  # type: ignore[operator]
        np.allclose(a, b, rtol=rtol, atol=0) for a, b in zip(leaves, others, strict=True)
    )


def unlike_the_file(fishery: Fishery) -> list[str]:
    """The biology that averaged years or the changes of advice have made unlike that of the model file run on."""
    true, written = (
        rates.in_years(fishery.first)
        for rates in (fishery.expected.stock.future.rates, fishery.operating.expected.history.rates)
    )
    names = "natural_mortality", "growth", "weight", "maturity", "movement"
    return [n.replace("_", " ") for n in names if not _alike(getattr(true, n), getattr(written, n), 0.01)]


def likeness_of(study: Study, source: Source, operating: OperatingModel) -> Likeness:
    """What the study's changes and random inputs do to the future shows beside the fit's own model."""
    plain = study.model(source, source.document, None, operating.grid.extension)[0]
    usual = plain.parameters.working(values_in(plain, source.names, source.values).mean(0))
    drawn = replace(operating, values=operating.values.mean(0, keepdims=True)).drawn_inputs(
        np.random.SeedSequence(0)
    )[0]
    coming = tuple(np.flatnonzero(operating.grid.years > operating.grid.last_data_year).tolist())
    ours, theirs = (
        each.engine.initial(each.engine.scales(theta))[0]
        for each, theta in ((operating.model, drawn), (plain, usual))
    )
    if (
        ours.recruitment.multiplier.shape[0] not in (1, len(plain.grid.years))
        or plain.grid.shape != operating.grid.shape
    ):
        return Likeness(frozenset(parts_of_the_future(ours)), np.ones((1,) * 5))

    fitted = parts_of_the_future(theirs.in_years(*coming))
    altered = (
        name
        for name, part in parts_of_the_future(ours.in_years(*coming)).items()
        if not _alike(part, fitted.get(name))
    )
    return Likeness(frozenset(altered), theirs.recruitment.multiplier)


def _fitted_catchability(operating: OperatingModel, reporting: Reporting, name: str) -> np.ndarray:
    """That of the latest real row of one of the model's own indices, in each reporting area."""
    truth, schedule = operating.expected, operating.own_data[name]
    term: Any = truth.run.term(name)
    term = as_fitted(term, name, operating.own_data, truth.history)
    unscaled = term.unscaled(truth.history)
    order = np.argsort(schedule.years, kind="stable")
    q, inside = (
        (term.predicted(truth.history) / unscaled)[order],
        schedule.areas[order] @ reporting.regions.T > 0,
    )
    return np.array([q[rows][-1] if rows.any() else q[-1] for rows in inside.T])


def in_fitted_units(
    settings: EvaluationSettings, operating: OperatingModel, reporting: Reporting, notes: list[str]
) -> Reporting:
    """A sample that has the name of one of the model's own indices stands for that index."""
    found = {}
    for name in (
        set(indices_of(operating))
        & operating.own_data.keys()
        & operating.design.plans.keys() - reporting.latest.keys()
    ):
        q = _fitted_catchability(operating, reporting, name)
        if settings.follows_advice:
            found[name] = q
        elif not np.allclose(q, 1, rtol=0.05):
            notes.append(
                f"The sample '{name}' has a catchability of 1, so it is not in the units of the model's index of "
                f"that name, whose catchability is {q[0]:.3g}. Set reporting.latest_index, or operating_model.future."
            )
    return replace(reporting, catchability=found)


def notes_on_the_target(fishery: Fishery, advice: Mapping[str, Any]) -> Iterator[str]:
    """Risks are judged by the target of the operating model's `advice`, so its doubts are those of the loop."""
    as_projected = fishery.likeness is not None
    unused = [
        f"advice.{name}" for name in ("stock_recruit", "changes") if advice.get(name) and not as_projected
    ]
    if unused:
        yield (
            f"The true stock is the model file run on, without its {' and '.join(unused)}. "
            "For the future of its projections, set operating_model.future = 'like_the_past'."
        )
    with np.errstate(all="ignore"):
        mode = Status(fishery.basis, fishery.operating.expected.run.theta, Search())
        found = warnings_of_the_target(mode, as_projected=as_projected)
    yield from (f"Of the true target: {each.message} {each.advice}" for each in found)


def what_is_assumed(fishery: Fishery) -> list[str]:
    basis, future, likeness = fishery.basis, fishery.operating.future, fishery.likeness
    if future is None or likeness is None:
        return []
    form, years = basis.plan.recruitment, basis.projection_years
    details = [
        f"{name.replace('_', ' ')} {each}" for name, each in form if each is not None and name != "years"
    ]
    details += [f"from {basis.describe(basis.resampled_years)}"] if hasattr(form, "years") else []
    settings = f" ({', '.join(details)})" if details else ""
    averaged = "; ".join(
        f"{name.replace('_', ' ')} {basis.describe(years[name])}"
        for name in ("fishing", "selectivity", "natural_mortality", "growth")
    )
    assumed = [
        f"Recruitment is '{form.option_name}'{settings}, as in the fit's projections.",
        f"The future is the average of these years, as in those projections: {averaged}.",
        f"The TAC is that of {', '.join(basis.roles.managed)}. Catches are known exactly.",
        *(f"Data '{name}': {text}" for name, text in future.assumed.items()),
    ]
    if basis.plan.settings.changes:
        assumed.append(f"The changes of its advice are in force: {', '.join(basis.plan.settings.changes)}.")
    if likeness.altered:
        assumed.append(
            f"The study's own changes or random inputs act on: {', '.join(sorted(likeness.altered))}."
        )
    return assumed
