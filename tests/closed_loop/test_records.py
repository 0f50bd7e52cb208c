"""What a replicate records, area by area."""

import numpy as np
import pytest
from advice.saved_fits import figure, saved
from advice.three_stocks import advised, made_up
from closed_loop.any_fit import like_the_past, replicate, uncompiled
from model.small_stock import YEARS, every, stock
from numpy.testing import assert_allclose

from instar.studies.loop.performance import Performance

AREAS = {"levels": {"area": ["north", "south"]}}


def run(folder, strategy, rules=None, model=None, years=3, **sections):
    with uncompiled():
        evaluation = like_the_past(
            saved(model or made_up("spatial")), folder, {"tried": strategy}, years, rules, **AREAS | sections
        )
        loop = replicate(evaluation, "tried")
        arrays = loop.run()
    return loop, arrays, Performance(loop.case, [0], {name: each[None] for name, each in arrays.items()})


def test_known_catches_are_shared_as_the_latest_tacs_and_then_the_delay_runs(tmp_path):
    seen = []

    def own(now):
        seen.append((now.year, now.area, now.tac))
        return now.tac + 1

    strategy = {
        "rule": {"rule": "python", "function": "own"},
        "tac_by": "area",
        "first_catches": [20, 40],
        "delay": 1,
    }
    management = {"years": 4, "tac": {"north": 6, "south": 2}}
    _, arrays, _ = run(tmp_path, strategy, {"own": own}, management=management)
    assert_allclose(arrays["tac"], [[6, 2], [15, 5], [30, 10], [31, 11], [32, 12]])
    assert_allclose(arrays["counted"], arrays["tac"][1:])
    assert seen[:2] == [(2010, "north", 30), (2010, "south", 10)]


def test_a_tac_for_several_areas_is_first_shared_as_their_landings(tmp_path):
    strategy = {"rule": {"rule": "python", "function": "own"}, "tac_by": "area", "minimum_change": 0.1}
    steps = {2009: 1.05, 2010: 0.8, 2011: 0}
    rules, management = {"own": lambda now: now.tac * steps[now.year]}, {"years": 3, "tac": {"all": 30}}
    _, arrays, found = run(tmp_path, strategy, rules, management=management)
    shares = arrays["landings"][7] / arrays["landings"][7].sum()
    assert_allclose(arrays["tac"], np.outer([30, 30, 24, 0], shares))
    measures = found.performance().query("area == 'north'").set_index("measure")["value"]
    assert measures["Share of years closed"] == pytest.approx(1 / 3) and found.events().empty


def test_each_area_has_its_part_of_the_target_and_its_own_rate(tmp_path):
    model, seen = made_up("spatial", {"advice.overfishing_limit": {"tier": 3}}), {}

    def own(now):
        seen[now.area] = [
            now.estimate.reference(*at)
            for at in (("target", "biomass"), ("target", "rate"), ("unfished", "biomass"))
        ]
        return {"rate": 0.1}

    strategy = {"rule": {"rule": "python", "function": "own"}, "assessment": "perfect", "tac_by": "area"}
    loop, arrays, _ = run(tmp_path, strategy, {"own": own}, model, years=1)
    results = advised(model, {"closed": 0})
    for position, (area, share) in enumerate({"north": 1, "south": 0.5}.items()):
        target, unfished = (
            figure(results, point, "biomass", area=area) for point in ("spawning_ratio", "unfished")
        )
        assert seen[area] == pytest.approx([target, share * figure(results, "target", "rate"), unfished])
        assert arrays["target"][position] == pytest.approx(target)
    assert_allclose(loop.world.stock.past.part("rates")[-1].ravel(), 0.1)


def test_effort_beyond_the_cap_is_a_catch_not_taken(tmp_path):
    model = made_up(
        "lobster", {"fishing.maximum_exploitation": 0.5, "fleets.pots.rate": {"winter": 0.3, "summer": 0.05}}
    )
    loop, arrays, found = run(
        tmp_path, {"rule": {"rule": "constant_effort", "times_recent": 3}}, model=model, years=1, levels={}
    )
    rates = loop.world.stock.past.part("rates")[-1, 0, :, 0, 0]
    assert rates[0] < 0.85 and rates[1] == pytest.approx(0.15)
    assert arrays["wanted"][0, 0] == pytest.approx(arrays["counted"][0, 0] * 1.05 / rates.sum())
    assert found.events()["event"].tolist() == ["catch not taken"] and np.isnan(arrays["tac"][1, 0])


@pytest.mark.parametrize("tac_by", [None, "area"])
def test_a_catch_that_was_given_for_all_areas_stays_pooled_unless_each_has_a_tac(tmp_path, tac_by):
    changes = {"population.areas": ["north", "south"], "recruitment.mean": {"north": 1000, "south": 400}}
    changes |= {"recruitment.multiplier": {"north": 1, "south": {"-2006": 1, "2007-": 3}}}
    model = stock(
        changes | {"fleets.pots.catch": {"table": "catches"}}, catches=every(year=YEARS).assign(catch=40.0)
    )
    strategy = {"rule": {"rule": "constant_catch", "times_recent": 1}} | (
        {"tac_by": tac_by} if tac_by else {}
    )
    loop, arrays, _ = run(tmp_path, strategy, model=model, years=1)
    biomass = loop.world.stock.past.by_area("exploited")[7 if tac_by else 8]
    assert_allclose(arrays["counted"][0], 40 * biomass / biomass.sum())


def test_a_tac_for_closed_areas_is_not_taken(tmp_path):
    _, arrays, found = run(tmp_path, {"rule": 30, "closed_areas": ["north", "south"]}, years=1)
    assert_allclose(arrays["wanted"], [[15, 15]])
    assert found.events()["detail"].tolist() == ["0 of 30 was landed"]


def test_catch_rates_are_those_that_were_observed_and_effort_changes_within_its_limit(tmp_path):
    strategy = {"rule": {"rule": "constant_effort", "times_recent": 0.2}, "maximum_change": 0.5}
    loop, arrays, found = run(tmp_path, strategy, performance={"reference_year": 2005})
    assert_allclose(loop.world.stock.past["rate"][-3:], 0.3 * np.array([0.5, 0.25, 0.2]))
    observed = loop.world.data.own["cpue"].observed
    assert_allclose(arrays["catch_rates"][0, 0], observed[4:11])
    assert np.isnan(arrays["catch_rates"][0, 1:]).all()
    measures = found.performance().query("area == 'all'").set_index("measure")["value"]
    assert measures["Median catch rate (cpue)"] == pytest.approx(observed[8:11].mean())


def test_catchability_changes_what_an_effort_takes_but_not_what_a_rate_does(tmp_path):
    truth = {"fit": str(tmp_path), "future": "like_the_past"}
    truth["random"] = {"creep": {"catchability": "pots", "sd": 0.0, "trend": 0.1, "years": "2008-"}}
    rules = {"constant_effort": {}, "constant_rate": {"rate": 0.3}}
    strategies = ({"rule": {"rule": name} | each, "assessment": "perfect"} for name, each in rules.items())
    effort, rate = (
        run(tmp_path, each, years=2, operating_model=truth)[0].world.stock.past["rate"] for each in strategies
    )
    assert_allclose(effort[-2:], 0.3 * np.exp([0.1, 0.2]))
    assert_allclose(rate[-2:], 0.3)
