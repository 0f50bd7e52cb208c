"""Every fishing step and way of driving it."""

import numpy as np
import pytest
from model.small_stock import (
    GEAR,
    GROWTH,
    RECRUITS,
    SELECTIVITY,
    SIZES,
    WEIGHT,
    YEARS,
    every,
    steps,
    stock,
    unfished,
)
from numpy.testing import assert_allclose
from scipy import stats

from instar.inputs.problems import InputError

PROCESSES = ["fishing", "mortality", "instantaneous_fishing"]
POTS = {
    "selectivity": GEAR,
    "minimum_size": 52,
    "maximum_size": 75,
    "retention": 0.9,
    "discard_mortality": 0.2,
}
KEPT = 0.9 * np.array([0, 0, 0, 0, 0.6, 1, 1, 1, 1, 0])
TRAWL = {"selectivity": {"form": "gamma", "peak": 45, "scale": 4}, "retention": 0, "discard_mortality": 0.8}
TRAWLED = stats.gamma.pdf(SIZES, 45 / 4 + 1, scale=4) / stats.gamma.pdf(45, 45 / 4 + 1, scale=4)


def fished(process, fleets, more=None, **tables):
    natural = [] if process == "mortality" else ["natural_mortality"]
    return stock(
        steps(process, *natural, "growth", "recruitment") | {"fleets": fleets} | (more or {}), **tables
    )


def by_hand(process, pots, trawl):
    """Each year's catch of each fleet by part and size, and the final numbers."""
    numbers, catches = unfished(), []
    for first, second in zip(pots, trawl, strict=True):
        met = np.array([first * SELECTIVITY, second * TRAWLED])
        killed = met * [KEPT + 0.2 * (1 - KEPT), np.full(10, 0.8)]
        z = killed.sum(0) + 0.2 if process == "mortality" else met.sum(0)
        exposed = numbers if process == "fishing" else numbers * (1 - np.exp(-z)) / z
        catches.append(
            {"total": exposed * met, "dead": exposed * killed, "retained": exposed * met * [KEPT, 0 * KEPT]}
        )
        left = (
            numbers * np.exp(-z)
            if process == "mortality"
            else (numbers - exposed * killed.sum(0)) * np.exp(-0.2)
        )
        numbers = left @ GROWTH + RECRUITS
    return {part: np.array([each[part] for each in catches]) for part in catches[0]}, numbers


@pytest.mark.parametrize("process", PROCESSES)
def test_rates_and_effort_give_the_catch_equation(process):
    pots, days = np.linspace(0.1, 0.6, 8), np.linspace(30, 5, 8)
    fleets = {
        "pots": POTS | {"rate": {"start": {"table": "given", "column": "rate"}, "each": "year"}},
        "trawl": TRAWL | {"effort": {"table": "given", "column": "days"}, "catchability": 0.005},
    }
    history = fished(process, fleets, given=every(year=YEARS).assign(rate=pots, days=days)).run().history
    catches, numbers = by_hand(process, pots, 0.005 * days)
    catches["discarded"] = catches["total"] - catches["retained"]
    assert_allclose(history.start[-1, 0, 0], numbers)
    for part, expected in catches.items():
        ours = [history.caught(fleet, part, (0,))[:-1, 0, 0, 0] for fleet in fleets]
        assert_allclose(np.stack(ours, 1), expected, atol=1e-10)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize(
    ("part", "units"), [("retained", "weight"), ("total", "numbers"), ("dead", "weight")]
)
def test_catches_of_two_fleets_give_back_the_rates_that_took_them(process, part, units):
    pots, trawl = np.linspace(0, 0.8 if process == "fishing" else 2.0, 8), np.linspace(0.3, 0.05, 8)
    catches, numbers = by_hand(process, pots, trawl)
    table = every(year=YEARS).assign(
        pots=catches[part][:, 0] @ (WEIGHT if units == "weight" else np.ones(10)),
        trawl=catches["total"][:, 1] @ WEIGHT,
    )
    fleets = {
        "pots": POTS | {"catch": {"table": "catch", "column": "pots", "part": part, "units": units}},
        "trawl": TRAWL | {"catch": {"table": "catch", "column": "trawl", "part": "total"}},
    }
    run = fished(process, fleets, catch=table).run()
    assert_allclose(
        [run.history.rate(fleet, (0,))[:-1].ravel() for fleet in fleets], [pots, trawl], atol=1e-9
    )
    assert_allclose(run.history.start[-1, 0, 0], numbers)
    assert run.objective() == 0


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("excess", [1.05, 3, 1e4])
def test_an_impossible_catch_is_capped_and_penalised(process, excess):
    """With flat selectivity, the largest exact catch has a closed form."""
    f = -np.log(1 - 0.8)
    most = unfished() @ WEIGHT * (f / (f + 0.2) * (1 - np.exp(-f - 0.2)) if process == "mortality" else 0.8)

    def first_year(catch):
        fleets = {"pots": {"catch": {"table": "catch"}, "years": "2001"}}
        run = fished(
            process,
            fleets,
            {"fishing.maximum_exploitation": 0.8},
            catch=every(year=[2001]).assign(catch=catch),
        ).run()
        return run.history.catch_weight("pots")[0].item(), run.objective(), run.history.start.min()

    assert_allclose(first_year(0.999 * most)[:2], [0.999 * most, 0])
    taken, penalty, fewest = first_year(excess * most)
    assert most < taken < min(excess, 0.9 / 0.8) * most and fewest > 0
    assert_allclose(penalty, 1000 * np.log(taken / (excess * most)) ** 2)


def test_a_pooled_catch_is_shared_by_exploitable_biomass():
    areas = [{"name": "a", "groups": "west"}, {"name": "b", "groups": "west"}, "c"]
    more = {"population.areas": areas, "recruitment.mean": {"a": 1000, "b": 3000, "c": 500}}
    table = every(year=YEARS, area=["west", "c"]).assign(catch=[120, 10] * 8)
    fleets = {"pots": {"catch": {"table": "catch"}, "selectivity": GEAR}}
    history = fished("fishing", fleets, more, catch=table).run().history
    assert_allclose(history.catch_weight("pots")[:-1, 0, :, 0, 0], [[30, 90, 10]] * 8)
    with pytest.raises(InputError, match="needs the pulse process"):
        fished("mortality", fleets, more, catch=table)


def test_a_yearly_catch_is_shared_among_seasons():
    changes = {
        "seasons": {"name": "quarter", "repeat": 4, "processes": ["mortality", "growth", "recruitment"]},
        "fleets.pots": {
            "seasons": "2-4",
            "catch": {"table": "catch", "season_share": {"quarter_2": 0.5, "otherwise": 0.25}},
        },
    }
    history = stock(changes, catch=every(year=YEARS).assign(catch=40)).run().history
    assert_allclose(history.catch_weight("pots")[:-1, :, 0, 0, 0], [[20, 10, 10]] * 8)


def selectivity(raw):
    return stock({"fleets.pots.selectivity": raw}).run().history.rates.fleets["pots"].selectivity.ravel()


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ({"form": "logistic", "size_50": 47.5, "size_95": 57.5}, 1 / (1 + 19 ** ((47.5 - SIZES) / 10))),
        (
            {
                "form": "double_logistic",
                "rising_50": 45,
                "rising_width": 8,
                "falling_50": 70,
                "falling_width": 12,
            },
            stats.logistic.cdf(SIZES, 45, 8 / np.log(19)) * stats.logistic.sf(SIZES, 70, 12 / np.log(19)),
        ),
        (
            {"form": "double_normal", "peak": 52.5, "left": 25, "right": 100, "plateau": 5},
            0.5 ** np.array([16, 9, 4, 1, 0, 0, 0.25, 1, 2.25, 4]),
        ),
        (
            {"form": "broken_stick", "break_size": 52.5, "slope_below": 0.06, "slope_above": -0.01},
            [0, 0.1, 0.4, 0.7, 1, 0.95, 0.9, 0.85, 0.8, 0.75],
        ),
        (GEAR | {"rescale": "last"}, SELECTIVITY / SELECTIVITY[-1]),
        ([0.1, {"start": 0.4}, *[1] * 8], [0.1, 0.4, *[1] * 8]),
    ],
)
def test_selectivity_curves(curve, expected):
    assert_allclose(selectivity(curve), expected, atol=1e-12)


def test_fleets_share_and_nest_selectivity():
    fleets = {
        "wide": {"selectivity": GEAR | {"size_50": {"start": 40}}},
        "same": {"selectivity": "fleets.wide.selectivity"},
        "nested": {"selectivity": TRAWL["selectivity"] | {"times": "fleets.wide.selectivity"}},
    }
    model = stock({"fleets": fleets})
    ours = model.run({"fleets.wide.selectivity.size_50": 50}).history.rates.fleets
    assert len(model.parameters) == 1
    assert_allclose(
        [ours[name].selectivity.ravel() for name in fleets], [SELECTIVITY, SELECTIVITY, SELECTIVITY * TRAWLED]
    )
