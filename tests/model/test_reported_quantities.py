"""Quantities for groups of areas, and sums, means and ratios of others, wherever a standard one is used."""

import numpy as np
import pytest
from advice.saved_fits import figure, path, saved
from model.small_stock import GEAR, WEIGHT, stock
from numpy.testing import assert_allclose

import instar
from instar.inference.estimates import series_labels
from instar.inputs.problems import InputError
from instar.report.advice import zones
from instar.studies.outputs import outputs, with_ratios

RATES = np.array([0.1, 0.2, 0.3])
ZONED = {
    "population.areas": [{"name": "inner", "groups": "west"}, {"name": "outer", "groups": "west"}, "east"],
    "recruitment.mean": {"inner": 1000, "outer": 300, "east": {"start": 500}},
    "fleets.pots": {
        "selectivity": GEAR,
        "rate": dict(zip(("inner", "outer", "east"), RATES.tolist(), strict=True)),
    },
    "quantities": {
        "west_rate": {"ratio": ["landings", "middle"], "areas": "west"},
        "middle": {"mean": ["total_biomass", "left"]},
        "left": {"at": "after fishing"},
        "west_start": {"sum": ["left", "landings"], "areas": "west"},
        "west_animals": {"units": "numbers", "areas": "west"},
        "west_depletion": {"of": "depletion", "areas": "west", "times": 100},
    },
}
ADVICE = {"uncertainty": "mode", "draws": 1, "target": "spawning_ratio", "msy_by_area": False}
ADVICE |= {"projection": {"length": 2, "recruitment": "constant"}}


@pytest.fixture(scope="module")
def model():
    return stock(ZONED)


def test_each_is_what_the_numbers_give(model):
    run = model.run()
    numbers, series = run.history.start[:, :, 0], run.series()
    biomass, landings = numbers[:, :2].sum(1) @ WEIGHT, series["landings"][:, 1:3].sum(1)
    assert_allclose(series["west_start"][:, 0], biomass)
    assert_allclose(series["west_animals"][:, 0], numbers[:, :2].sum((1, 2)))
    assert_allclose(series["west_rate"][:, 0], landings / (biomass - landings / 2))
    assert_allclose(series["west_depletion"][:, 0], 100 * biomass / biomass[0])
    shown = series_labels(model, run).query("reported").groupby("quantity")
    assert set(shown.get_group("west_rate").area) == {"all", "inner", "outer"}
    assert shown.unit.first()[["west_rate", "middle", "west_animals"]].tolist() == ["", "t", "animals"]


def test_a_study_takes_a_ratio_after_adding_up_areas(model):
    run = model.run()
    amounts = outputs(run.history, model.engine.derived, run.unfished_spawning())
    found = with_ratios({name: each.sum(1) for name, each in amounts.items()})
    for name in ("west_rate", "west_depletion", "middle"):
        assert_allclose(found[name], run.series()[name][:, 0])


def test_advice_is_given_in_a_sum_and_a_rule_reads_a_ratio(model):
    seen = []

    def own(now):
        seen.append([now.estimate.value(name, 2008) for name in ("west_rate", "west_depletion")])
        return 10.0

    scenario = {"rule": "python", "function": "own", "uses": ["west_rate", "west_depletion"]}
    advice = instar.project(
        saved(model), ADVICE | {"biomass": "west_start", "scenarios": {"own": scenario}}, rules={"own": own}
    )
    series = model.run().series()
    assert_allclose(figure(advice, "status", "biomass"), series["west_start"][-1, 0])
    assert_allclose(seen[0], [series["west_rate"][-2, 0], series["west_depletion"][-2, 0]])


def test_a_zone_gets_the_advice_that_it_would_as_a_stock_of_its_own(model):
    catches = {
        "west": {"rule": "constant_catch", "catch": 40},
        "east": {"rule": "constant_catch", "catch": 15},
    }
    settings = {"zones": ["west", "east"], "scenarios": {"quotas": {"rule_by_zone": catches}}}
    both = instar.project(
        saved(model), ADVICE | settings | {"target": "reference_years", "reference_years": "2004"}
    )
    east = stock({"recruitment.mean": {"start": 500}, "fleets.pots": {"selectivity": GEAR, "rate": 0.3}})
    alone = instar.project(
        saved(east),
        ADVICE
        | {"scenarios": {"quota": catches["east"]}, "target": "reference_years", "reference_years": "2004"},
    )
    for quantity in ("biomass", "depletion", "biomass_over_target", "exploitation_rate"):
        assert_allclose(figure(both, "status", quantity, area="east"), figure(alone, "status", quantity))
    table = both.tables["decision_table_by_zone"].set_index("zone")
    assert_allclose(table["catch"], [40, 15])
    assert_allclose(table.at["east", "final_biomass"], path(alone, "biomass")[0, -1])
    assert_allclose(
        table.at["east", "final_over_target"], alone.tables["decision_table"].final_over_target[0]
    )
    assert len(list(zones.blocks(both.summaries["project"], both.tables))) == 2


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"sum": ["landings", "recruitment"]}, "different units: animals and weight"),
        ({"mean": ["depletion", "landings"]}, "'depletion' is a ratio"),
        ({"ratio": ["landings", "own"]}, "made from itself"),
        ({"of": "landing"}, "Did you mean 'landings'"),
        ({"of": "landings", "at": "end"}, "at can only go with"),
        ({"of": "unfished_spawning_biomass"}, "only be part of a ratio"),
    ],
)
def test_faults_are_named(own, message):
    with pytest.raises(InputError, match=message):
        stock(ZONED | {"quantities.own": own})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zones": ["west", "inner", "east"]}, "'inner' is in 2 of them"),
        ({"biomass": "west_rate"}, "not a reported biomass"),
        (
            {"zones": ["west", "east"], "scenarios": {"a": {"rule_by_zone": {"west": "constant_rate"}}}},
            "each of west, east",
        ),
    ],
)
def test_faulty_advice_is_named(model, settings, message):
    with pytest.raises(InputError, match=message):
        instar.project(saved(model), settings)


def test_a_ratio_has_no_figure_where_its_denominator_has_nothing(model):
    quantities = {
        "east_biomass": {"of": "total_biomass", "areas": "east"},
        "over_east": {"ratio": ["total_biomass", "east_biomass"]},
        "over_landings": {"ratio": ["total_biomass", "landings"]},
    }
    changed = model.changed({"quantities": quantities, "fleets.pots.rate": {"2003": 0, "otherwise": 0.1}})
    run = changed.run()
    biomass, series = run.history.start[:, :, 0] @ WEIGHT, run.series()
    assert_allclose(series["over_east"][:, 0], biomass.sum(1) / biomass[:, 2])
    assert set(series_labels(changed, run).query("reported and quantity == 'over_east'").area) == {
        "all",
        "east",
    }
    assert np.isnan(series["over_landings"][:8, 0]).tolist() == [year == 2003 for year in range(2001, 2009)]
