import numpy as np
import pytest

from instar.forecast.observing import Observed
from instar.harvest.estimate import Estimate
from instar.harvest.knowledge import Situation
from instar.harvest.reading import RuleReader, units_in_doubt
from instar.inputs.problems import Problems
from instar.model.settings import Key
from instar.studies.monte_carlo import quantile_with_error, share_with_error


class Line(Estimate):
    """A stock at `now` of its reference, which goes to now + 0.1 − catch / 1000, with a standard error of 0.1."""

    year = 2004

    def __init__(self, now):
        self.now = now

    def value(self, quantity, year, catch=0.0):
        return 1.0 if year == 1951 else self.now if year == 2004 else self.now + 0.1 - catch / 1000

    def ratio_se(self, *_):
        return 0.1


def advice(rule, now=0.3, tac=100.0, index=(1.0,)):
    data = {"cpue": Observed(np.arange(2005 - len(index), 2005), np.array(index))}
    situation = Situation(
        2005, 2005, "all", tac, 1.0, 80.0, Observed(np.ones(1), np.ones(1)), data, Line(now), {}
    )
    return RuleReader(Problems(), shares_in="study.toml")(rule, Key("study.toml"))(situation).tac


def goal(share, **more):
    return {"quantity": "biomass", "share": share, **more}


@pytest.mark.parametrize(
    ("require", "now", "tac", "expected"),
    [
        ([goal(0.2, probability=0.75)], 0.3, 100, 100),  # Safe but below the aim: no change.
        ([goal(0.2, probability=0.75)], 0.3, 200, 200 - 67.449),
        ([goal(0.2, probability=0.75), goal(0.35)], 0.3, 200, 50),
        ([goal(0.2)], 0.6, 100, 300),  # Up to the aim.
        ([goal(0.2)], 0.6, 0, 300),
        ([goal(0.5)], 0.3, 100, 0),
        ([goal(0.2)], 2.3, 100, 2000),
        ([goal(0.4, or_growth=0.0)], 0.3, 90, 90),  # The eastern rule cuts only a falling stock.
        ([goal(0.4, or_growth=0.0)], 0.3, 150, 100),
        ([goal(0.4, or_growth=0.05)], 0.3, 150, 85),
        ([goal(0.4, or_growth=0.05)], 0.45, 200, 150),
    ],
)
def test_the_rebuilding_rule(require, now, tac, expected):
    rule = {"rule": "rebuilding", "reference_year": 1951, "require": require, "aim": goal(0.4)}
    assert advice(rule, now, tac) == pytest.approx(expected, abs=0.03)


SLIDING = {"rule": "sliding_rate", "rate": 0.2, "reference_year": 1951, "full_at": 0.4, "closed_below": 0.15}
PLATEAU = {
    "rule": "catch_rate_plateau",
    "data": "cpue",
    "catch": 50.0,
    "zero_at": 0.5,
    "plateau_from": 1.0,
    "plateau_to": 2.0,
}


@pytest.mark.parametrize(
    ("rule", "known", "expected"),
    [
        ({"rule": "constant_catch", "times_recent": 0.5}, {}, 40),
        ({"rule": "constant_rate", "rate": 0.2}, {"now": 0.3}, 0.2 * 0.4),
        (SLIDING, {"now": 0.5}, 0.2 * 0.6),
        (SLIDING, {"now": 0.2}, 0.1 * 0.3),
        (SLIDING, {"now": 0.1}, 0),
        ({"rule": "catch_rate_target", "data": "cpue", "target": 2.0}, {"index": (9, 1, 2, 1.5)}, 87.5),
        ({"rule": "catch_rate_slope", "data": "cpue"}, {"index": np.exp(0.1 * np.arange(8))}, 110),
        ({"rule": "catch_rate_target", "data": "cpue", "target": 2.0, "gain": 3}, {"index": (0.5,)}, 0),
        ({"rule": "catch_rate_target", "data": "cpue", "target": 2.0}, {"index": ()}, 100),
        ({"rule": "catch_rate_slope", "data": "cpue"}, {"index": (3.0,)}, 100),
        (
            {"rule": "catch_rate_slope", "data": "cpue", "gain": 2, "target_slope": 0.05},
            {"index": np.exp([0, 0.2])},
            130,
        ),
        ({"rule": "catch_rate_slope", "data": "cpue"}, {"index": np.exp([0, -2])}, 0),
        (PLATEAU, {"index": ()}, 100),
        *((PLATEAU, {"index": (index,)}, tac) for index, tac in ((0.4, 0), (0.75, 25), (1.5, 50), (3, 62.5))),
    ],
)
def test_the_other_rules(rule, known, expected):
    assert advice(rule, **known) == pytest.approx(expected)


def test_monte_carlo_errors_match_their_closed_forms():
    values = np.random.default_rng(1).normal(size=2000)
    assert quantile_with_error(values, 0.5)[1] == pytest.approx(np.sqrt(np.pi / 2 / 2000), rel=0.3)
    assert share_with_error(values > 0)[1] == pytest.approx(0.5 / np.sqrt(2000), rel=0.01)
    assert share_with_error(np.ones(20, dtype=bool))[1] > 0


@pytest.mark.parametrize(("latest", "doubted"), [(0.27, True), (0.29, False), (7, False), (7.1, True)])
def test_a_rule_for_other_units_is_pointed_out(latest, doubted):
    rule = RuleReader(Problems())(PLATEAU, Key("study.toml"))
    assert bool(list(units_in_doubt(rule, {"cpue": Observed(np.ones(1), np.array([latest]))}))) == doubted
