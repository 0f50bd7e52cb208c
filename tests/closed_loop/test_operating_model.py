import numpy as np
import pytest
from closed_loop.small_study import OWN, Trial
from scipy.special import expit

from instar.model.population import run
from instar.parallel.job import replicate_seed
from instar.studies.observing.data import CatchRate


def constant(catch, **settings):
    return {"rule": {"rule": "constant_catch", "catch": catch}, **settings}


def test_each_replicate_is_conditioned_to_the_stated_depletion(tmp_path):
    first, second = (Trial(tmp_path, constant(50.0), replicate=number).true() for number in (0, 1))
    for biomass in (first, second):
        np.testing.assert_allclose(biomass[19] / biomass[0], [0.3, 0.45], atol=1e-5)
    assert abs(first[0] / second[0] - 1).max() > 0.01


def test_a_tac_is_shared_by_biomass_and_recent_attraction(tmp_path):
    trial = Trial(tmp_path, constant(50.0))
    landed, biomass = trial.years(), trial.true()
    attraction = np.array([60, 30]) * 5 / biomass[15:20].sum(0)  # Eq. 8
    np.testing.assert_allclose(landed, 50 * attraction * biomass[20:] / (biomass[20:] @ attraction)[:, None])
    np.testing.assert_allclose(trial.world.data.catches["divers"].weight[20:24, 0], landed / 10)


def test_year_by_year_is_one_run_of_the_engine(tmp_path):
    trial = Trial(tmp_path, constant([80.0, 20.0]))
    truth = trial.case.fishery.operating.draw(replicate_seed(1, 0)).history
    landed = trial.years()[:, None, :, None, None]
    rates = truth.rates.in_years(20, 21, 22, 23).with_fleets(catch={"pots": landed, "divers": landed / 10})
    np.testing.assert_allclose(run(rates, truth.state(20), 4).final.numbers[:, 0], trial.numbers)


def test_data_have_the_errors_of_the_design(tmp_path):
    fishery = Trial(tmp_path, constant(50.0)).case.fishery
    worlds = [fishery.draw(replicate_seed(1, number))[0] for number in range(10)]
    errors = [
        np.log(w.data.samples["cpue"].value[:20, 0] / w.stock.past.quantity("exploitable_biomass"))
        for w in worlds
    ]
    assert np.mean(errors) == pytest.approx(0, abs=0.015)
    assert np.std(errors) == pytest.approx(0.1, rel=0.12)
    counts = worlds[0].data.samples["lengths"].counts
    assert (counts == counts.round()).all()
    np.testing.assert_array_equal(counts.sum((1, 2, 3, 4))[:22], [0] * 10 + [400] * 10 + [0] * 2)


def test_a_reporting_area_has_one_index_of_all_its_stocks(tmp_path):
    index = {"type": "index", "fleet": "pots", "part": "retained", "power": 0.5}
    trial = Trial(
        tmp_path,
        constant(50.0),
        sampling={"cpue": index},
        reporting={"areas": "all", "latest_index": {"cpue": {"all": 2.0}}},
        errors={"creep": {"sample": "cpue", "sd": 0.0, "trend": 0.02, "years": "2009-"}},
    )
    trial.years()
    biomass, creep = trial.true().sum(1), np.exp(0.02 * np.maximum(np.arange(24) - 19, 0))
    found = trial.world.data.samples["cpue"].value[:24, 0, 0]
    np.testing.assert_allclose(found, 2 * creep * np.sqrt(biomass / biomass[19]))


def test_catch_rates_pool_as_catch_over_effort():
    index = CatchRate(*np.array([[2.0, 0.5], [1, 1], [10, 30]])[:, None, None])
    assert index.pooled(np.ones((1, 2)), "summed").value.item() == pytest.approx(40 / (10 / 2 + 30 / 0.5))


def test_effort_advice_sets_the_exploitation_rate(tmp_path):
    trial = Trial(tmp_path, {"rule": {"rule": "constant_effort", "times_recent": 0.5}})
    landed, biomass = trial.years(), trial.true()
    np.testing.assert_allclose(landed / biomass[20:], [0.5 * ([60, 30] / biomass[15:20]).mean(0)] * 4)
    np.testing.assert_allclose(trial.world.data.catches["divers"].weight[20:24, 0], landed / 10)


def test_effort_multiplies_f_and_follows_catchability(tmp_path):
    changes = {"seasons": [{"processes": ["mortality", "growth", "recruitment"]}]}
    changes |= {f"fleets.{name}": {"rate": rate} for name, rate in (("pots", 0.4), ("divers", 0.1))}
    creep = {"catchability": "pots", "sd": 0.0, "trend": 0.1, "years": "2000-"}
    trial = Trial(
        tmp_path,
        {"rule": {"rule": "constant_effort", "times_recent": 2}, "closed_areas": "south"},
        operating_model={"model": "operating.toml", "changes": changes, "random": {"creep": creep}},
        condition=None,
        management={"years": 1},
    )
    biomass = trial.numbers @ (1e-9 * np.arange(55, 120, 10) ** 3)
    fishing = np.array([2 * 0.4 * np.exp(0.1 * 10), 0])
    total = fishing + 0.1 + 0.15
    baranov = biomass * (1 - np.exp(-total)) / total
    np.testing.assert_allclose(trial.year(), fishing * baranov)
    np.testing.assert_allclose(trial.world.data.catches["divers"].weight[20, 0], 0.1 * baranov)
    np.testing.assert_allclose(trial._yearly["wanted"][0], trial.landings[20])


def test_standing_measures_do_not_wait_for_the_delay(tmp_path):
    trial = Trial(tmp_path, constant(10.0, delay=2, closed_areas="north", minimum_size=90))
    legal = trial.numbers[1, 4:] * expit(np.log(19) * (np.array([95, 105, 115]) - 70) / 15)
    np.testing.assert_allclose(trial.year(), [0, trial.landings[20].sum()], atol=1e-9)
    mean_weight = trial.landings[20, 1] / trial.world.stock.past["taken_numbers"][20]
    assert mean_weight == pytest.approx(
        np.average(1e-9 * np.array([95, 105, 115]) ** 3, weights=legal), rel=1e-3
    )


def test_a_delay_and_a_limit_hold_back_the_tac(tmp_path):
    landed = Trial(tmp_path, constant(10.0, delay=1, maximum_change=0.2)).years().sum(1)
    np.testing.assert_allclose(landed, [90, 72, 57.6, 46.08])


def test_implementation_error_changes_the_catch_but_not_the_tac(tmp_path):
    errors = {"overrun": {"catch": "pots", "sd": 0.2, "each": "year", "years": "2010-"}}
    trial = Trial(tmp_path, constant(40.0), errors=errors)
    landed = trial.years().sum(1)
    assert trial.manager.tacs == [40.0] and 0.03 < np.log(landed / 40).std() < 0.5
    np.testing.assert_allclose(trial.landings[:20].sum(1), 90)


def test_a_closure_moves_the_catch_and_then_ends(tmp_path):
    trial = Trial(tmp_path, OWN, lambda now: {"tac": 20, "closed_areas": ["north"] * (now.year == 2010)})
    landed = trial.years(2)
    np.testing.assert_allclose(landed[0], [0, 20], atol=1e-9)
    assert landed[1].min() > 1


def test_a_size_limit_lasts_and_the_assessment_is_told(tmp_path):
    def raise_limit(now):
        return {"tac": 20} | ({"minimum_size": 85} if now.year == 2010 else {})

    sampling = {
        "cpue": {"type": "index", "fleet": "pots", "part": "retained", "sd": 0.1},
        "lengths": {"type": "composition", "fleet": "pots", "part": "total", "sample_size": {"2000-": 200}},
        "kept": {"type": "composition", "fleet": "pots", "part": "retained", "sample_size": {"2009-": 500}},
    }
    trial = Trial(tmp_path, OWN | {"assessment": "model"}, raise_limit, sampling=sampling)
    trial.years(2)
    data = trial.world.data
    from_70_to_80 = data.samples["kept"].counts[19:22, ..., 2].sum((1, 2, 3))
    assert from_70_to_80[0] > 0 and not from_70_to_80[1:].any()
    retention = (
        trial.refitters["all"]
        .engine(2011, trial.world.stock.limits[-1])
        .rates.fleets["pots"]
        .retention[:, 0, 0, 0]
    )
    np.testing.assert_allclose(retention[19:21], [[0, 0, 1, 1, 1, 1, 1], [0, 0, 0, 0.5, 1, 1, 1]])


@pytest.mark.parametrize("limit", [{}, {"minimum_size": 72}])
def test_size_limits_rise_and_fall_again_under_a_retention_curve(tmp_path, limit):
    pots = {"catch": {"table": "catch.csv", "column": "pots"}, "retention": 0.8} | limit
    operating = {"model": "operating.toml", "changes": {"fleets.pots": pots}}
    sizes = {2010: 95, 2011: 75, 2012: 60}
    trial = Trial(
        tmp_path, OWN, lambda now: {"tac": 20, "minimum_size": sizes[now.year]}, operating_model=operating
    )

    def retention():
        trial.year()
        stock = trial.world.stock
        return stock.with_limits(stock.limits[-1]).rates.fleets["pots"].retention[-1, 0, 0, 0]

    np.testing.assert_allclose(retention(), [0, 0, 0, 0, 0.4, 0.8, 0.8])
    np.testing.assert_allclose(retention(), [0, 0, 0.4, 0.8, 0.8, 0.8, 0.8])
    np.testing.assert_allclose(retention(), [0, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8])


def test_the_limit_on_change_applies_to_each_assessed_area(tmp_path):
    strategy = OWN | {"assess_by": "area", "maximum_change": 0.1}
    trial = Trial(tmp_path, strategy, lambda now: 0 if now.area == "north" else 1000)
    np.testing.assert_allclose(trial.years(2).sum(1), [54 + 33, 48.6 + 36.3])
