"""Defaults that decide the advice: a warning wherever a neighbouring choice would change it."""

from collections.abc import Iterator

import numpy as np

from instar.advice.status import Status
from instar.forecast.basis import YARDSTICK
from instar.forecast.outcome import measured
from instar.forecast.plan import Span
from instar.forecast.recruitment import Resample
from instar.forecast.solving import Nearby
from instar.inference.findings import Finding
from instar.model.population import run

_NOTABLE = 0.1
_NEIGHBOURS = 4
_FROM_THE_LAST_YEAR = {
    "fishing": "pattern of fishing",
    "selectivity": "selectivity and retention",
    "natural_mortality": "natural mortality",
    "season_length": "timing of the seasons",
    "growth": "biology",
}


def _headline(status: Status) -> dict[str, float]:
    points = status.points
    figures = {"the target biomass": points.target.biomass, "the target rate": points.target.rate}
    if status.plan.target in ("msy", "mey"):
        figures["the yield at the target"] = points.steady(points.target.rate)["yield"]
    return figures if points.is_reached(status.plan.target) else {}


def _moved(mode: Status, other: Status, least: float) -> str:
    """The figure of the other status that differs most from the mode's, if any does by enough."""
    ours, theirs = _headline(mode), _headline(other)
    gaps = {name: abs(theirs[name] / ours[name] - 1) for name in ours.keys() & theirs.keys() if ours[name]}
    name = max(sorted(gaps), key=gaps.__getitem__, default=None)
    return f"{name} would be {theirs[name]:.4g}, not {ours[name]:.4g}" if name and gaps[name] > least else ""


def _last_year(mode: Status) -> Iterator[Finding]:
    """The last year stands for the future unless others are named, and it may have been unusual."""
    basis, plan = mode.basis, mode.plan
    earlier = Span(((max(plan.last_year - _NEIGHBOURS, basis.grid.first_year), plan.last_year - 1),))
    if plan.target == "reference_years" or not (positions := basis.positions(earlier)):
        return
    defaults = [name for name in _FROM_THE_LAST_YEAR if name not in plan.years]

    def moved(names: list[str]) -> str:
        neighbour = basis.with_years(dict.fromkeys(names, earlier))
        return _moved(mode, Status(neighbour, mode.theta, Nearby(mode.points.search)), _NOTABLE)

    if not defaults or not (together := moved(defaults)):
        return
    alone = {name: change for name in defaults if (change := moved([name]))}
    to_blame: dict[tuple[str, ...], str] = {(name,): change for name, change in alone.items()} or {
        tuple(defaults): together
    }
    for names, change in to_blame.items():
        what, keys = " and ".join(_FROM_THE_LAST_YEAR[name] for name in names), " and ".join(names)
        message = f"The {what} of {plan.last_year} alone stands for the future. "
        message += f"With that of {basis.describe(positions)}, {change}."
        yield Finding("warning", message, f"Choose the years with advice.years.{keys}.")


def _no_relation(mode: Status) -> Iterator[Finding]:
    points, plan = mode.points, mode.plan
    if not points.related and plan.target in ("msy", "mey"):
        message = (
            "The model has no stock-recruit relation, so the target assumes that recruitment never falls."
        )
        ratio = points.steady(points.target.rate)["spawners"] / points.unfished["spawners"]
        advice = f"It leaves {ratio:.0%} of unfished spawners per recruit."
        yield Finding("warning" if ratio < plan.settings.spawning_ratio else "note", message, advice)


def _changes(mode: Status) -> Iterator[Finding]:
    if mode.basis.reference != YARDSTICK:
        unchanged = Status(mode.basis, mode.theta, Nearby(mode.points.search), YARDSTICK)
        if change := _moved(mode, unchanged, _NOTABLE / 10):
            status = f"{unchanged.biomass / unchanged.points.target.biomass:.3g} times its target"
            message = "The reference points allow for advice.changes. "
            message += f"Without them, {change}, and the stock would be {status}."
            yield Finding("note", message, "A scenario's own changes leave the reference points alone.")


def _recruitment(mode: Status) -> Iterator[Finding]:
    """Projections should settle at the reference points, which they cannot if their recruitment differs."""
    basis, points, outlook = mode.basis, mode.points, mode.points.outlook
    projected, behind = (
        outlook.futures[each].rates.recruitment.mean.ravel() for each in (basis.projected, basis.reference)
    )
    if isinstance(mode.plan.recruitment, Resample):
        multipliers, what = (
            basis.past_multipliers(outlook).mean(0),
            f"in {basis.describe(basis.resampled_years)} averaged",
        )
    else:
        multipliers, what = basis.unforeseen_multipliers(outlook, 1, None)[0], "in the projections is"
    ratio = (projected * multipliers).sum() / (behind * np.ones(len(multipliers))).sum()
    if abs(ratio - 1) > _NOTABLE:
        source = (
            "the average of advice.years.recruitment" if "recruitment" in basis.years else "the model's mean"
        )
        source, key = (
            ("the stock-recruit relation's", "multiplier") if points.related else (source, "recruitment")
        )
        message = f"Recruitment {what} {ratio:.0%} of {source}, on which the reference points rest."
        yield Finding(
            "warning",
            message,
            f"To rest them on the same recruitment as the projections, set advice.years.{key}.",
        )


def _gear(mode: Status) -> Iterator[Finding]:
    """A size limit that has changed since the reference years changes what is being compared."""
    plan, points = mode.plan, mode.points
    years = plan.proxy_years if plan.target == "tier_4" else plan.reference_years
    if years is None:
        return
    outlook, today = points.outlook, points.outlook.futures[YARDSTICK]
    history = run(outlook.rates, outlook.start, len(outlook.past))
    biomass = measured(history, today.derived, (plan.biomass,), today.gear)[0].sum(1)
    alike, given = biomass[list(mode.basis.positions(years))].mean(), points.mean("biomass", years)
    if abs(alike / given - 1) > _NOTABLE / 2:
        message = (
            f"The biomass of {mode.basis.describe(mode.basis.positions(years))} is that of the gear and size "
            f"limits of the time. Measured as today's is, the stock would be {mode.biomass / alike:.3g} times "
            f"it, not {mode.biomass / given:.3g}."
        )
        yield Finding(
            "warning", message, "Judge status by a quantity under [quantities] whose gear does not change."
        )


def _start(mode: Status) -> Iterator[Finding]:
    if mode.plan.model.engine.start.numbers is not None:
        message = "Dynamic B0 starts from the first year's numbers, which earlier fishing may have reduced."
        yield Finding("note", message, "It overstates status until those animals have died out.")


def of_the_assumptions(mode: Status) -> list[Finding]:
    checks = _no_relation, _last_year, _changes, _recruitment, _gear, _start
    return [finding for check in checks for finding in check(mode)]


def warnings_of_the_target(mode: Status, *, as_projected: bool) -> list[Finding]:
    """Those that a closed loop shares. With `as_projected`, its recruitment is that of the projections."""
    checks = [_no_relation, _last_year, _gear, *[_recruitment] * as_projected]
    return [finding for check in checks for finding in check(mode) if finding.level == "warning"]
