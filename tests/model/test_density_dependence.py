"""Natural mortality that depends on density, against a plain loop."""

import jax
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
    settled,
    steps,
    stock,
)
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from instar.inputs.problems import InputError
from instar.model.equilibrium import equilibrium

KEY = "population.density_dependence"
SQUARED = {"form": "power", "power": 2, "extra_mortality": 0.15}
BARANOV = steps("mortality", "growth", "recruitment")
CRASHED = {"fleets.pots.rate": 2, "initial": {"form": "fished", "rates": {"pots": 2}}}
CRASHED |= {"recruitment.relation": {"form": "beverton_holt", "steepness": 0.3}}
UNFISHED = np.linalg.solve(np.eye(10) - np.exp(-0.35) * GROWTH.T, RECRUITS)


def mortality(numbers, reference=UNFISHED @ WEIGHT):
    return 0.2 + 0.15 * (numbers @ WEIGHT / reference) ** 2


def year(numbers, rate, recruits=RECRUITS, **reference):
    return numbers * np.exp(-mortality(numbers, **reference) - rate * SELECTIVITY) @ GROWTH + recruits


def test_catches_are_taken_with_the_mortality_of_each_year():
    def caught(rate, numbers):
        z = mortality(numbers) + rate * SELECTIVITY
        return (numbers * rate * SELECTIVITY * -np.expm1(-z) / z) @ WEIGHT

    changes = {KEY: SQUARED, "fleets.pots": {"selectivity": GEAR, "catch": {"table": "catch"}}}
    history = stock(BARANOV | changes, catch=every(year=YEARS).assign(catch=50.0)).run().history
    numbers = UNFISHED
    for position in range(8):
        assert_allclose(history.start[position, 0, 0], numbers, rtol=1e-9)
        numbers = year(numbers, brentq(lambda rate, now=numbers: caught(rate, now) - 50, 0, 9, xtol=1e-14))
    assert mortality(numbers) < 0.3
    assert_allclose(history.catch_weight("pots")[:8], 50)


def test_an_unfished_stock_stays_at_its_reference_in_every_season():
    seasons = [
        {"name": "early", "length": 0.3, "processes": ["recruitment", "natural_mortality", "growth"]},
        {"name": "late", "processes": ["natural_mortality", "fishing", "natural_mortality"]},
    ]
    juveniles = {"form": "step", "size": 45, "falling": True, "times": 0.4}
    form = {"form": "logistic", "scale": 0.2, "extra_mortality": juveniles, "weighting": 1}
    scale = {"recruitment": {"unfished_spawning": 500}}
    history = stock({KEY: form, "seasons": seasons} | scale).run().history
    assert_allclose(history.start[-1], history.start[0])
    assert_allclose(history.spawning(), 500)
    assert_allclose(history.realised((0, 1)).natural_mortality[3, :, 0, 0], [0.2 + 0.4 * (SIZES < 45)] * 2)


@pytest.mark.parametrize(("steepness", "rate"), [(None, 0.3), (0.6, 0.3)])
def test_a_fished_start_is_where_the_years_lead(steepness, rate):
    changes = {KEY: SQUARED | {"reference": 200}, "fleets.pots": {"selectivity": GEAR, "rate": rate}}
    changes |= {"initial": {"form": "fished", "rates": {"pots": rate}}}
    relation = {"recruitment.relation": {"form": "beverton_holt", "steepness": steepness}}
    history = stock(BARANOV | changes | (relation if steepness else {})).run().history
    unfished = settled(lambda numbers: year(numbers, 0, reference=200), RECRUITS)

    def related(numbers):
        h, s = steepness or 1, numbers @ WEIGHT / (unfished @ WEIGHT)
        return year(numbers, rate, RECRUITS * 4 * h * s / (1 - h + (5 * h - 1) * s), reference=200)

    assert_allclose(history.start[0, 0, 0], settled(related, unfished, 1000), rtol=1e-9, atol=1e-9)


def test_the_derivatives_of_an_equilibrium_match_differences():
    form = SQUARED | {"extra_mortality": {"start": 0.15}}
    changes = {KEY: form, "fleets.pots.selectivity": GEAR, "recruitment.mean": {"start": 1000}}
    changes |= {"recruitment.relation": {"form": "ricker", "steepness": {"start": 0.7}}}
    model = stock(BARANOV | changes | {"fleets.pots.rate": 0.3})
    engine, theta = model.engine, model.parameters.start

    def spawning(theta):
        return equilibrium(engine.initial(engine.scales(theta))[0].in_years(0), engine.shape)[1].sum()

    differences = [(spawning(theta + step) - spawning(theta - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    compiled = jax.jit(jax.grad(spawning)).lower(theta).compile({"xla_backend_optimization_level": 0})
    assert_allclose(compiled(theta), differences, rtol=1e-6)


def test_a_ceiling_limits_the_mortality_of_a_crowded_stock():
    changes = {KEY: SQUARED | {"ceiling": 1.0}, "recruitment.multiplier": 3}
    assert_allclose(stock(changes).run().history.realised((0,)).natural_mortality, 0.35)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({KEY: SQUARED | {"reference": [1] * 9 + [2]}}, "cannot vary by size"),
        ({KEY: SQUARED | {"reference": 9}, "recruitment": {"unfished_spawning": 9}}, "Give recruitment.mean"),
        (
            {KEY: SQUARED | {"weighting": {"a": 1, "b": 0}}, "population.areas": ["a", "b"]},
            "area b.* the unfished density is 0",
        ),
        ({KEY: SQUARED} | BARANOV | CRASHED, "cannot sustain this much fishing"),
        ({KEY: {"form": "logistic", "extra_mortality": 0.1}}, "scale.*required"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        stock(changes)
