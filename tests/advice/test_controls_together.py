"""Caps, closures, shares and size limits keep their meaning when they are combined."""

import pytest
from advice.saved_fits import saved
from advice.test_combined_rules import paths
from advice.three_stocks import advised, made_up
from closed_loop.any_fit import like_the_past, replicate, uncompiled
from model.small_stock import GEAR, YEARS, every, stock
from numpy.testing import assert_allclose

import instar
from instar.forecast.orders import Quota
from instar.studies.loop.assessors import Refitter
from instar.studies.loop.performance import LIMIT_BIAS, OVERFISHING, Performance

TWO_FLEETS = {"fleets.divers": {"rate": 0.05}, "advice.fleets": ["pots", "divers"]}


def looped(model, folder, strategy, years=2, **sections):
    with uncompiled():
        evaluation = like_the_past(saved(model), folder, {"tried": strategy}, years, **sections)
        arrays = (loop := replicate(evaluation, "tried")).run()
    return loop, Performance(loop.case, [0], {name: each[None] for name, each in arrays.items()})


def test_a_cap_holds_whatever_the_limits_on_change():
    capped = {"rule": "constant_catch", "catch": 50, "at_most": 20, "first_catches": 40}
    scenarios = {
        "slow": capped | {"maximum_change": 0.1},
        "steady": capped | {"first_catches": 21, "minimum_change": 0.1},
        "below the cap": capped | {"catch": 5, "maximum_change": 0.1},
        "effort": {"rule": "constant_effort", "times_recent": 0.1, "at_most": 20, "maximum_change": 0.1},
    }
    found = paths(advised(made_up("spatial"), scenarios, length=2))
    assert_allclose(found["slow"], [40, 20, 20])
    assert_allclose(found["steady"], [21, 20, 20])
    assert_allclose(found["below the cap"], [40, 20, 18])
    assert found["effort"][0] == pytest.approx(20)


def test_a_rate_takes_only_what_is_open_with_or_without_other_controls():
    model, rule = made_up("spatial"), {"rule": "constant_rate", "rate": 0.2, "closed_areas": "north"}
    effort = {"rule": "constant_effort", "closed_areas": "north"}
    history = model.run().history
    legal = history.rates.fleets["pots"].share("retained") * history.rates.weight
    south = (history.start[8] * legal[0, 0])[1].sum()
    scenarios = {
        "plain": rule,
        "buffer": rule | {"buffer": 0.1},
        "wide limits": rule | {"maximum_change": 10},
        "idle cap": effort | {"at_most": 0.16 * south},
    }
    results = advised(model, scenarios, length=1)
    first = [each[0] / south for each in paths(results).values()]
    assert_allclose(first, [0.1, 0.09, 0.1, 0.15])
    assert not results.tables["decision_table"]["p_not_taken"].any()


def test_shares_leave_the_bycatch_of_a_managed_fleet_in_proportion():
    trawl = {
        "fleets.trawl": {"rate": 0.01, "retention": 0, "discard_mortality": 1},
        "advice.fleets": ["pots", "trawl"],
    }
    shared = {"fleet_shares": {"pots": 1}}, {"area_shares": {"all": 1}}
    scenarios = {str(number): {"rule": 20} | each for number, each in enumerate(({}, *shared))}
    plain, *others = paths(advised(made_up("spatial", trawl), scenarios, length=1), "dead").values()
    assert_allclose(others, [plain, plain])


def test_shares_that_cannot_both_hold_are_refused():
    model = made_up("spatial", TWO_FLEETS | {"fleets.divers.rate": {"north": 0.05, "south": 0}})
    shares = {"fleet_shares": {"pots": 0.4, "divers": 0.6}, "area_shares": {"north": 0.1, "south": 0.9}}
    with pytest.raises(instar.InputError, match="cannot both hold"):
        advised(model, {"shared": {"rule": 50} | shares})


def test_a_follower_keeps_its_ratio_in_numbers(tmp_path):
    model = made_up("lobster", {"fleets.divers": {"rate": 0.05}})
    strategy, management = {"rule": 100, "quota_in": "numbers"}, {"years": 1, "followers": "divers"}
    loop, _ = looped(model, tmp_path, strategy, management=management)
    pots, divers = loop.world.stock.past.part("numbers")[-2:].sum((2, 3)).T
    assert divers[1] / pots[1] == pytest.approx(divers[0] / pots[0])


@pytest.mark.parametrize(
    "reserve",
    [
        {"fleets.pots.vulnerability": {"north": {"-2005": 1, "2006-": 0}, "south": 1}},
        {"advice.changes": {"fleets.pots.vulnerability": {"north": 0, "south": 1}}},
    ],
)
def test_a_refit_finds_no_fishing_in_a_reserve(tmp_path, reserve):
    model = made_up("spatial", reserve)
    loop, _ = looped(model, tmp_path, {"rule": 20, "assessment": "perfect"})
    evaluation = like_the_past(saved(model), tmp_path, {"tried": {"rule": 20, "assessment": "usual"}}, 2)
    method = evaluation.case("base", "tried")[1].methods["all"]
    history = Refitter(method, loop.world.data, Quota()).engine(2009).run(method.estimator.start).history
    assert history.rate("pots", (0,))[8, 0, 0].item() == 0


def measure(performance, name):
    return performance.performance().set_index("measure")["value"].get(name)


def test_the_true_limit_allows_for_a_size_limit_in_its_first_year(tmp_path):
    strategy = {"rule": "overfishing_limit", "assessment": "perfect", "minimum_size": 35}
    _, performance = looped(made_up("spatial"), tmp_path, strategy)
    assert_allclose(performance.arrays["dead"], performance.arrays["limit"])
    assert measure(performance, OVERFISHING) == 0

    performance.arrays["limit"][:, 0] = 0
    performance.arrays["estimated_limit"][0, :, 0] = 30, 1.2 * performance.arrays["limit"][0, 1].sum()
    assert measure(performance, LIMIT_BIAS) == pytest.approx(0.2)


def warnings_of(results):
    return " ".join(each["message"] for each in results.summaries["project"]["findings"])


def test_a_catch_rate_rule_with_nothing_new_to_read_gets_a_warning():
    rule = {"rule": "catch_rate_target", "data": "cpue", "target": 1.5}
    changes = {
        "fleets.pots": {"rate": 0.2, "selectivity": GEAR},
        "data.cpue": {"type": "index", "table": "cpue", "sd": 0.1},
        "advice": {"uncertainty": "mode", "target": "spawning_ratio"},
    }
    for years, has_ended in ((YEARS, False), (YEARS[:4], True)):
        model = stock(changes, cpue=every(year=years).assign(value=1.0))
        assert ("ended in 2004" in warnings_of(advised(model, {"rule": rule}, length=1))) == has_ended
    zones = {"rule_by_zone": {"north": rule, "south": 5}}
    results = advised(made_up("spatial"), {"zones": zones}, length=1, zones=["north", "south"])
    assert "no values of 'cpue'" in warnings_of(results)


def test_a_closed_area_makes_no_step_in_the_index_that_a_rule_reads():
    table = every(year=YEARS, area=["north", "south"]).assign(value=[1.0, 5.0] * len(YEARS))
    changes = {
        "population.areas": ["north", "south"],
        "fleets.pots": {"rate": 1e-9, "selectivity": GEAR},
        "data.cpue": {"type": "index", "table": "cpue", "fleet": "pots", "sd": 0.1, "analytic_by": "area"},
        "advice": {"uncertainty": "mode", "target": "spawning_ratio"},
    }
    seen = []

    def own(now):
        seen[:] = now.data["cpue"].values
        return {"effort": 1}

    scenario = {"rule": "python", "function": "own", "closed_areas": "north"}
    advised(stock(changes, cpue=table), {"closed": scenario}, {"own": own}, length=2)
    assert_allclose(seen, [3] * 10, rtol=1e-6)


def test_an_own_rule_can_ask_for_the_biomass_under_a_new_size_limit():
    rules = {"own": lambda now: 0.1 * now.estimate.value("available_biomass", now.year)}
    model, limit = made_up("spatial"), {"minimum_size": 60}
    own = advised(model, {"tried": {"rule": "python", "function": "own"} | limit}, rules, length=1)
    usual = advised(
        model,
        {"tried": {"rule": "constant_rate", "rate": 0.1, "rate_is": "share_of_biomass"} | limit},
        length=1,
    )
    assert_allclose(paths(own)["tried"], paths(usual)["tried"])


def test_a_looser_limit_that_a_curve_of_retention_undoes_gets_a_warning():
    model = made_up(
        "spatial", {"fleets.pots.minimum_size": None, "fleets.pots.retention": GEAR | {"scale": 1}}
    )
    scenarios = {name: {"rule": 5, "minimum_size": size} for name, size in (("looser", 40), ("stricter", 55))}
    found = warnings_of(advised(model, scenarios, length=1))
    assert "In 'looser', the `retention`" in found and "stricter" not in found


def notes_of(model, folder, strategy=None, **sections):
    evaluation = like_the_past(saved(model), folder, {"tried": strategy or {"rule": 5}}, 2, **sections)
    return " ".join(evaluation.notes([("base", "tried")]))


def test_a_loop_is_warned_of_the_defaults_behind_its_target(tmp_path):
    changes = {
        "population.natural_mortality": {"-2007": 0.2, "2008": 0.4},
        "recruitment.multiplier": 1.5,
        "advice": {"target": "spawning_ratio", "spawning_ratio": 0.7},
    }
    notes = notes_of(made_up("spatial", changes), tmp_path)
    assert "mortality of 2008 alone stands for the future" in notes and "150% of the model's mean" in notes


def test_a_loop_says_what_will_part_its_refits_from_the_truth(tmp_path):
    strategy = {"rule": "constant_rate", "assessment": "usual"}
    assert not notes_of(made_up("spatial"), tmp_path / "plain", strategy)
    model = made_up("spatial", {"advice.changes": {"population.natural_mortality": 0.3}})
    notes = notes_of(model, tmp_path / "changed", strategy | {"closed_areas": "north"})
    assert "change the pattern of fishing" in notes and "the true natural mortality of" in notes


def test_a_loop_says_what_it_leaves_out_of_the_advice(tmp_path):
    future = {
        "advice.stock_recruit": {"form": "beverton_holt", "steepness": 0.9},
        "advice.changes": {"population.natural_mortality": 0.3},
    }
    notes = notes_of(made_up("spatial", future), tmp_path, format=2, operating_model={"fit": str(tmp_path)})
    assert "advice.stock_recruit and advice.changes" in notes
