"""An imported model's objective, in GMACS's components and with GMACS's constants.

The two programs leave out different terms that no estimate can change. Each is worked out here from the
inputs, never from the difference that it is to explain.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from instar.gmacs.importer import Imported
from instar.gmacs.reading import parameters as rows
from instar.gmacs.reading.biology import PER_CLASS
from instar.gmacs.reading.control import FREE, SCALED
from instar.gmacs.translation.draft import INITIAL_SIZES, Draft
from instar.gmacs.translation.gear import SMOOTHED
from instar.gmacs.translation.model_file import parameter_rows
from instar.gmacs.translation.recruitment import bias_share
from instar.model.engine import Run
from instar.model.forms.priors import HALF_LN_2PI, normal_cost
from instar.model.model import Model

PRIORS, RECRUITMENT, SEX_RATIOS = "priors", "recruitment deviations", "sex ratios"
PENALTIES = {
    INITIAL_SIZES: "initial sizes",
    1: "penalty 1, mean of F deviations",
    2: "penalty 2, mean F",
    6: "penalty 6, smooth recruitment",
    7: "penalty 7, overall sex ratio",
    8: "penalty 8, smooth moulting",
    9: "penalty 9, smooth selectivity",
    10: "penalty 10, smooth initial numbers",
    11: "penalty 11, male F deviations",
    12: "penalty 12, female F deviations",
    13: "penalty 13, parameter deviations",
}
_MULTINOMIAL = 1

Terms = Iterator[tuple[str, float]]


def components(imported: Imported, values: Mapping[str, float] | None = None) -> dict[str, float]:
    """At the starting values with the named ones changed, by names such as "index 2"."""
    draft = imported.draft
    model = _with_whole_multinomial(imported.model, draft)
    run, found = model.run(values), defaultdict[str, float](float)
    for terms in (
        _data(draft, model, run),
        _deviations(draft, run),
        _penalties(draft, run),
        _priors(draft, run),
    ):
        for name, value in terms:
            found[name] += float(value)
    return dict(found)


def _with_whole_multinomial(model: Model, draft: Draft) -> Model:
    """The import leaves out the multinomial's terms that depend on the data alone."""
    joined = {f"composition {c.joined}" for c in draft.control.compositions if c.likelihood == _MULTINOMIAL}
    names = [name for name, component in draft.components.items() if component in joined]
    changes = {f"data.{name}.likelihood.form": "continuous_multinomial" for name in names}
    return model.changed(changes) if changes else model


def _data(draft: Draft, model: Model, run: Run) -> Terms:
    costs = run.costs()
    for name, component in draft.components.items():
        dataset, settings = model.datasets[name], model.document["data"][name]
        yield component, costs["data", name].sum()
        weight = settings.get("weight", 1)
        if dataset.type == "index":
            yield component, -weight * HALF_LN_2PI * len(dataset.years)
        if settings.get("likelihood") == "robust_normal":
            yield component, -weight * HALF_LN_2PI * np.sum(np.asarray(dataset.reported))


def _deviations(draft: Draft, run: Run) -> Terms:
    fishing = tuple(f"fleets.{fleet}.rate" for fleet in draft.fleets)
    fishing += tuple(f"{prefix}{fleet}_f." for fleet in draft.fleets for prefix in ("", "parameters."))
    for name, density in run.engine.deviations.items():
        cost = density.cost(run.values).sum()
        if name.startswith("recruitment.deviations"):
            yield RECRUITMENT, cost
        elif name.startswith("recruitment.male_share"):
            yield SEX_RATIOS, cost
        elif name.startswith(fishing):
            # GMACS has the sum of squares alone.
            yield PENALTIES[11], cost - density.cost(np.zeros_like(run.values)).sum()
        else:
            yield PENALTIES[13], cost
    general, sd = draft.control.general, math.exp(draft.control.core.log_sigma.base.initial)
    for year in set(draft.size.years) - set(general.deviation_years):
        share = bias_share(min(year, draft.size.first_year + 1), general.bias_ramp)
        yield RECRUITMENT, normal_cost(share * sd**2 / 2, sd)


def _penalties(draft: Draft, run: Run) -> Terms:
    control, costs = draft.control, run.costs()
    for name, number in draft.penalty_numbers.items():
        if number is not None:
            yield PENALTIES[number], costs["penalty", name].sum()
        if number in (6, 8, 9):
            differences = int(np.count_nonzero(run.engine.penalties[name].weight))
            differences = len(draft.size.years) - 1 if number == 6 else differences
            yield PENALTIES[number], control.penalties[number] * HALF_LN_2PI * differences
    # The import has a free F in each year, so it needs no penalty to centre their deviations.
    for fishing, weights in zip(control.fishing, control.fishing_penalties, strict=True):
        yield PENALTIES[1], control.penalties[1] * weights[0] * np.mean(fishing.deviations or [0]) ** 2
    for number, values in _fixed_curves(draft):
        yield PENALTIES[number], control.penalties[number] * normal_cost(np.diff(values), 1.0).sum()
    yield PENALTIES[10], control.penalties[10] * _initial_constant(draft)


def _fixed_curves(draft: Draft) -> Iterator[tuple[int, np.ndarray]]:
    """Curves given class by class that GMACS penalises for roughness, though nothing in them is estimated."""

    def fixed(parameters: list[rows.Varying]) -> bool:
        return bool(parameters) and all(p.constant and not draft.estimates(p.base.phase) for p in parameters)

    for growth in draft.control.growth:
        if growth.moult.form == PER_CLASS and fixed(growth.moult.parameters):
            yield 8, np.array([each.base.initial for each in growth.moult.parameters])
    for curve in (c for curves in draft.control.selectivity + draft.control.retention for c in curves):
        if curve.form in SMOOTHED[:2] and fixed(curve.parameters):
            values = [
                each.base.initial for each in curve.parameters[: len(curve.parameters) - curve.asymptote]
            ]
            yield 9, np.log(values + values[-1:] * (draft.size.classes - len(values)))


def _initial_constant(draft: Draft) -> float:
    size, general = draft.size, draft.control.general
    groups = size.sexes * size.maturities * size.shells
    constant = groups * (size.classes - 1) * HALF_LN_2PI
    if general.initial_state not in (FREE, SCALED):
        return constant
    cells: list[rows.Parameter | None] = [row.base for row in draft.control.core.initial]
    if general.initial_state == SCALED:
        cells.insert(general.reference_cell - 1, None)
    for start in range(0, len(cells), size.classes):
        group = cells[start : start + size.classes]
        if not any(row and draft.estimates(row.phase) for row in group):
            constant += np.sum(np.diff([row.initial if row else 0.0 for row in group]) ** 2) / 2
    return constant


def _priors(draft: Draft, run: Run) -> Terms:
    yield PRIORS, sum(cost.sum() for (kind, _), cost in run.costs().items() if kind == "prior")
    multipliers = draft.control.sample_multipliers
    for row in parameter_rows(draft.control):
        if not draft.estimates(row.phase) or row.upper <= row.lower:
            continue
        logged = any(row is each for each in multipliers) and row.lower > 0
        if row.prior == rows.UNIFORM:
            yield PRIORS, math.log(math.log(row.upper / row.lower) if logged else row.upper - row.lower)
        if not row.flat and not draft.carries(row):
            yield PRIORS, _prior_cost(row)
        elif row.prior == rows.BETA:
            # GMACS takes the density of the value as a share of its bounds.
            yield PRIORS, -math.log(row.upper - row.lower)


def _prior_cost(row: rows.Parameter) -> float:
    """For an estimate that nothing depends on, which the import leaves out."""
    from scipy import stats

    value, first, second = row.initial, row.prior_1, row.prior_2
    if row.prior == rows.NORMAL:
        return -stats.norm.logpdf(value, first, second)
    if row.prior == rows.LOGNORMAL:
        return -stats.lognorm.logpdf(value, second, scale=first)
    if row.prior == rows.BETA:
        return -stats.beta.logpdf((value - row.lower) / (row.upper - row.lower), first, second)
    return -stats.gamma.logpdf(value, first, scale=1 / second) if second > 0 else math.nan
