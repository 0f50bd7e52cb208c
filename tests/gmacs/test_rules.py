"""The harvest rules of a projection file."""

import numpy as np
import pytest
from advice.saved_fits import figure, saved
from gmacs.gmacs_files import write
from gmacs.made_up import Stock

import instar
from instar.gmacs.importer import convert

ONE_YEAR = {"uncertainty": "mode", "draws": 1, "projection": {"length": 1}}


def first_year(results, quantity):
    draws = results.arrays["projection/draws"].sel(quantity=quantity, draw=0)
    return dict(zip(draws["scenario"].values, draws.values[:, 0], strict=True))


def test_each_level_of_fishing_is_capped_at_the_acceptable_catch(tmp_path):
    model = convert(write(Stock(), tmp_path)).model
    results = instar.project(saved(model), ONE_YEAR)
    acceptable, dead = figure(results, "overfishing_limit", "acceptable_catch"), first_year(results, "dead")
    assert dead.pop("Federal rule") == pytest.approx(figure(results, "overfishing_limit", "catch"))
    assert max(dead.values()) == pytest.approx(acceptable) and all(name.endswith("capped") for name in dead)


@pytest.fixture(scope="module")
def st_matthew(cases):
    return convert(cases / "smbkc" / "gmacs").model


@pytest.mark.parametrize(("recruits", "closed"), [(0.01, True), (1, False)])
def test_the_state_rule_for_st_matthew(st_matthew, recruits, closed):
    model = st_matthew.changed({"recruitment.multiplier": {"-2014": 1, "2015-": recruits}})
    numbers = np.asarray(model.run().history.start)[:, 0, 0]
    mature, legal, first = numbers[:, 1:].sum(1), numbers[-1, 2], model.grid.years[0]
    relative = mature[-1] / mature[1982 - first : 2013 - first].mean()
    tac = min(0.1 * min(1, relative) * mature[-1] * 0.001729630, 0.25 * legal * 0.001930932) * (
        relative >= 0.5
    )
    scenarios = model.settings.advice["scenarios"] | {"acceptable": "acceptable_catch"}
    landed = first_year(instar.project(saved(model), ONE_YEAR | {"scenarios": scenarios}), "yield")
    assert (tac == 0) == closed
    assert landed["State rule"] == pytest.approx(min(tac, landed["acceptable"]))
