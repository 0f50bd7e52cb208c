"""Change one innocent thing in a random stock: the advice moves only as it should."""

import numpy as np
import pytest
from advice.saved_fits import figure, path
from advice.three_stocks import advised
from model.small_stock import stock
from numpy.testing import assert_allclose

SEEDS = range(3)
SCENARIOS = {"limit": "overfishing_limit", "recent": {"rule": "constant_catch", "times_recent": 0.8}}
WEIGHTS = [("target", "biomass"), ("status", "biomass"), ("overfishing_limit", "catch"), ("msy", "yield")]
RATIOS = [("target", "rate"), ("status", "biomass_over_target"), ("status", "depletion"), ("msy", "rate")]


def random_stock(seed):
    random = np.random.default_rng(seed)

    def gear(rate):
        return {
            "rate": rate,
            "selectivity": {"form": "logistic", "size_50": random.uniform(42, 55), "scale": 4},
        }

    return {
        "population.natural_mortality": random.uniform(0.15, 0.3),
        "population.maturity": {"form": "logistic", "size_50": random.uniform(48, 58), "scale": 3},
        "seasons.1.processes": [
            *[["fishing", "natural_mortality"], ["mortality"]][seed % 2],
            "growth",
            "recruitment",
        ],
        "recruitment": {
            "mean": 1000,
            "relation": {"form": "beverton_holt", "steepness": random.uniform(0.5, 0.8)},
        },
        "fleets": {"pots": gear(random.uniform(0.1, 0.3)), "divers": gear(random.uniform(0.02, 0.1))},
        "advice": {"overfishing_limit": {"tier": 3 + seed // 2}, "uncertainty": "mode"},
    }


def advice(changes):
    return advised(stock(changes), SCENARIOS, length=3)


def assert_alike(changed, usual, times=1.0, tolerance=1e-6):
    for at in WEIGHTS + RATIOS:
        assert figure(changed, *at) == pytest.approx(
            figure(usual, *at) * times ** (at in WEIGHTS), rel=tolerance
        ), at
    for number in range(len(SCENARIOS)):
        assert_allclose(path(changed, "yield", number), times * path(usual, "yield", number), rtol=tolerance)


@pytest.fixture(scope="module", params=SEEDS)
def usual(request):
    settings = random_stock(request.param)
    return settings, advice(settings)


def test_the_order_of_fleets(usual):
    settings, results = usual
    assert_alike(advice(settings | {"fleets": dict(reversed(settings["fleets"].items()))}), results)


def test_one_fleet_split_in_two(usual):
    settings, results = usual
    half = settings["fleets"]["pots"] | {"rate": settings["fleets"]["pots"]["rate"] / 2}
    assert_alike(advice(settings | {"fleets.pots": half, "fleets.more_pots": half}), results)


def test_the_unit_of_weight_and_the_size_of_the_stock(usual):
    settings, results = usual
    assert_alike(advice(settings | {"population.weight.a": 4e-3, "recruitment.mean": 3e6}), results, 3e6)


def test_one_stock_split_in_areas_that_are_alike(usual):
    settings, results = usual
    split = {"population.areas": ["a", "b"], "recruitment.mean": {"a": 700, "b": 300}}
    assert_alike(advice(settings | split), results)


def test_the_calendar(usual):
    settings, results = usual
    assert_alike(advice(settings | {"years": {"first": 1901, "last": 1908}}), results)


def test_a_season_in_which_nothing_happens_to_the_stock(usual):
    settings, results = usual
    *year, last = settings["seasons.1.processes"]
    seasons = {
        "seasons": [
            {"name": "first", "length": 1, "processes": year},
            {"name": "second", "length": 0, "processes": [last]},
        ],
        "spawning": {"seasons": "first"},
    }
    assert_alike(
        advice({key: each for key, each in settings.items() if key[:7] != "seasons"} | seasons), results
    )


def test_the_last_years_level_of_fishing_leaves_the_targets_alone(usual):
    settings, results = usual
    lower = {
        f"fleets.{name}.rate": {"-2007": fleet["rate"], "2008": fleet["rate"] / 5}
        for name, fleet in settings["fleets"].items()
    }
    changed = advice(settings | lower)
    for at in (("msy", "yield"), ("msy", "rate"), ("spawning_ratio", "rate"), ("spawning_ratio", "biomass")):
        assert figure(changed, *at) == pytest.approx(figure(results, *at), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("tier", [3, 4])
def test_a_pulse_for_a_short_season_of_continuous_fishing(seed, tier):
    """With gear that takes all or none of a class, u = 1 − exp(−F) makes the two the same fishery."""
    rate = np.random.default_rng(seed).uniform(0.2, 0.9)

    def fished(process, rate):
        seasons = [
            {"name": "first", "processes": [process], "length": 0},
            {"name": "second", "processes": ["natural_mortality", "growth", "recruitment"], "length": 1},
        ]
        changes = {key: each for key, each in random_stock(seed).items() if key[:7] != "seasons"}
        pots = {"rate": rate, "selectivity": [0] * 3 + [1] * 7}
        limit = {
            "advice.overfishing_limit": {"tier": tier, "biomass_years": "2001-2003" if tier == 4 else None}
        }
        return advice(
            changes
            | limit
            | {"seasons": seasons, "spawning": {"seasons": "second"}, "fleets": {"pots": pots}}
        )

    pulse, continuous = fished("fishing", 1 - np.exp(-rate)), fished("mortality", rate)
    for at in WEIGHTS:
        assert figure(pulse, *at) == pytest.approx(figure(continuous, *at), rel=1e-5), at
    assert_allclose(path(pulse, "yield"), path(continuous, "yield"), rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_width_of_the_classes(seed):
    def on_classes(width):
        growth = {
            "increment": {"form": "von_bertalanffy", "asymptotic_size": 75, "k": 0.2},
            "spread": {"form": "normal", "sd": 3},
        }
        classes = {
            "format": 2,
            "growth": growth,
            "population.sizes": {"first": 30, "width": width, "count": int(60 / width)},
        }
        recruits = {"recruitment.size": {"form": "uniform_distribution", "smallest": 30, "largest": 35}}
        return advice(random_stock(seed) | classes | recruits)

    assert_alike(on_classes(2.5), on_classes(1.25), tolerance=0.02)
