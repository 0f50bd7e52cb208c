"""A saved fit run on like its past: its data, its refits and its risks."""

import numpy as np
import pytest
from advice.saved_fits import figure, saved
from advice.three_stocks import made_up
from closed_loop.any_fit import check_run_on, like_the_past, replicate, uncompiled
from model.small_stock import GEAR, SIZES, YEARS, every, stock
from numpy.testing import assert_allclose

import instar
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective
from instar.model.observations import DATA
from instar.parallel.job import replicate_seed
from instar.studies.loop.assessors import Refitter, Unvouched
from instar.studies.loop.loop import Replicate
from instar.studies.loop.performance import Performance
from instar.studies.observing.kinds import SAMPLING

STEADY = {"steady": {"rule": "constant_effort"}}
RETAINED = {"fleet": "pots", "part": "retained"}


def run_on(model, folder, strategies=STEADY, years=6, rules=None, **sections):
    with uncompiled():
        evaluation = like_the_past(saved(model), folder, strategies, years, rules, **sections)
        (loop := replicate(evaluation, next(iter(strategies)))).run()
    return loop.world, " ".join(evaluation.scenario("base").assumed)


def new_years(world, name):
    collected = world.data.own[name]
    return collected.schedule.years[collected.known & collected.schedule.is_new].tolist()


def surveyed(years, rate=0.25, **settings):
    data = {"type": "index", "table": "survey"} | settings
    changes = {"fleets.pots": {"rate": rate, "selectivity": GEAR}, "data.survey": data}
    table = every(year=years).assign(value=3.0, sd=np.linspace(0.1, 0.4, len(years)))
    return stock(changes | {"advice": {"target": "spawning_ratio"}}, survey=table)


@pytest.mark.parametrize(
    ("past", "future", "words"),
    [
        (range(2001, 2009), range(2009, 2015), "every year"),
        ([2002, 2005, 2008], [2011, 2014], "every 3 years"),
        ([2001, 2003, 2005, 2007], [2009, 2011, 2013], "every 2 years"),
        (range(2001, 2008), range(2009, 2015), "every year"),
        (range(2001, 2007), [], "ended in 2006"),
        (range(2004, 2010), range(2010, 2016), "every year"),
    ],
)
def test_a_series_keeps_its_interval_or_has_ended(tmp_path, past, future, words):
    world, assumed = run_on(surveyed(past), tmp_path)
    assert new_years(world, "survey") == list(future) and words in assumed


def test_a_closure_is_no_break_in_a_catch_rate(tmp_path):
    model = surveyed(range(2001, 2005), {"-2004": 0.25, "2005-": 0}, fleet="pots")
    world, _ = run_on(model, tmp_path, {"open": {"rule": 20}})
    assert new_years(world, "survey") == list(range(2009, 2015))


def test_a_series_keeps_its_units_and_recent_precision(tmp_path):
    model = surveyed(YEARS, fleet="pots", at="start")
    world, _ = run_on(model, tmp_path, years=60)
    biomass, index = world.stock.past["exploited"], world.data.own["survey"].in_areas(np.ones(1, dtype=bool))
    weights = np.linspace(0.1, 0.4, 8) ** -2
    log_q = np.average(np.log(3 / biomass[:8]), weights=weights)
    errors = np.log(index.values[8:] / biomass[8:]) - log_q
    usual = np.linspace(0.1, 0.4, 8)[-3]
    assert errors.mean() == pytest.approx(0, abs=3 * usual / 60**0.5)
    assert errors.std() == pytest.approx(usual, rel=3 / 120**0.5)


@pytest.mark.parametrize(("research", "expected"), [(False, [2009, 2012]), (True, [2009, 2010, 2011, 2012])])
def test_a_closed_fishery_gives_data_only_by_research_fishing(tmp_path, research, expected):
    sampling = {
        "rates": {"type": "index", "sd": 0.1} | RETAINED,
        "lengths": {"type": "composition", "sample_size": 50} | RETAINED,
        "survey": {"type": "index", "sd": 0.1},
    }
    closing = {"closing": {"rule": {"rule": "constant_catch", "catch": [20, 0, 0, 20]}}}
    sections = {"sampling": sampling, "reporting": {"research_fishing": research}}
    world, _ = run_on(made_up("spatial"), tmp_path, closing, 4, **sections)
    both = np.ones(2, dtype=bool)
    data = world.data.seen_in(both, both, world.stock.grid.years)
    seen = {name: each.years[each.years > 2008].tolist() for name, each in data.items()}
    assert seen["cpue"] == seen["rates"] == seen["lengths"] == expected
    assert seen["survey"] == [2009, 2010, 2011, 2012]


def test_every_type_of_data_can_be_collected(tmp_path):
    one_number, animals = {"sd": 0.1, "fleet": "pots"}, {"sample_size": 40}
    sampling = {
        "index": one_number | RETAINED,
        "catch": one_number | RETAINED,
        "effort": one_number,
        "change_in_ratio": one_number,
        "settlement": {"sd": 0.1, "lag": 1},
        "tag_movement": animals | {"fleet": "pots", "sizes": [52]},
        "tag_recaptures": animals | {"fleet": "pots", "years": "2009-", "settings": {"reporting": 0.7}},
        "tag_transitions": animals | {"sizes": [42]},
        **dict.fromkeys(
            ("composition", "sex_ratio", "maturity", "tag_increments", "moult_increments"), animals
        ),
    }
    assert set(SAMPLING.members) == {*sampling, "age_composition"} == set(DATA.members)
    model = made_up("spatial", {"population.categories": ["male", "female"], "population.maturity": GEAR})
    named = {name: each | {"type": name} for name, each in sampling.items()}
    world, _ = run_on(model, tmp_path, years=2, sampling=named)
    for name in sampling:
        if name in world.data.own:
            collected = world.data.own[name]
            latest = collected.known & (collected.schedule.years == 2010)
            assert latest.any() and np.isfinite(collected.observed[latest]).all(), name
        else:
            assert any(each[9].any() for each in vars(world.data.samples[name]).values() if np.ndim(each)), (
                name
            )


def test_lengths_and_tags_go_on_and_the_first_refit_has_the_data_of_the_fit(tmp_path):
    recent = [2007, 2008]
    tables = {
        "lengths": every(year=recent, size=SIZES[:7]).assign(count=lambda t: 70 - t["size"]),
        "tags": every(recapture_year=recent, release_size=[33.0, 41.0]).assign(
            release_year=lambda t: t.recapture_year - 1, recapture_size=lambda t: t.release_size + 6
        ),
        "catches": every(year=YEARS).assign(catch=20.0),
    }
    changes = {
        "fleets.pots": {"catch": {"table": "catches"}, "selectivity": GEAR},
        "recruitment": {"mean": {"start": 1000}, "deviations": {"sd": 0.4}},
        "data.lengths": {"type": "composition", "table": "lengths", "fleet": "pots"},
        "data.tags": {"type": "tag_increments", "table": "tags"},
    }
    assert check_run_on(stock(changes, **tables), tmp_path) == {"lengths", "tags"}


@pytest.fixture(scope="module")
def federal(tmp_path_factory):
    """A fit, and a study of the federal rule with it."""
    tables = {"catches": every(year=YEARS).assign(catch=60.0), "survey": every(year=YEARS).assign(value=1.0)}
    changes = {
        "fleets.pots": {"catch": {"table": "catches"}, "selectivity": GEAR},
        "recruitment": {"mean": {"start": 1000}, "deviations": {"sd": 0.4}},
        "data.survey": {"type": "index", "table": "survey", "catchability": 1.0, "sd": 0.15},
        "advice": {"overfishing_limit": {"tier": 4}, "limit": 0.75},
    }
    fitted = instar.fit(stock(changes, **tables).simulate(seed=3))
    seen = []

    def look(now):
        seen.append(
            (
                now.estimate.reference_se("overfishing_limit", "catch"),
                now.estimate.se("exploitable_biomass", 2008),
            )
        )
        return 0 if now.year == 2010 else 1.01 * now.estimate.reference("overfishing_limit", "yield")

    rules = {
        "federal": {"rule": "overfishing_limit"},
        "p star": {"rule": "overfishing_limit", "p_star": 0.25, "sd": 0.1},
        "look": {"rule": "python", "function": "look", "ahead": 1},
    }
    strategies = {name: {"assessment": "usual", "rule": rule} for name, rule in rules.items()}
    evaluation = like_the_past(fitted, tmp_path_factory.mktemp("fit"), strategies, 4, {"look": look})
    return instar.project(fitted, {"draws": 2}), evaluation, seen


def test_the_first_refit_gives_the_limit_of_the_fit_with_its_standard_error(federal):
    advice, evaluation, seen = federal
    limit, se = (figure(advice, "overfishing_limit", "catch", column) for column in ("estimate", "se"))
    with uncompiled():
        loops = {name: replicate(evaluation, name) for name in ("federal", "p star", "look")}
        for loop in loops.values():
            loop.year()
    assert loops["federal"].manager.tacs[0] == pytest.approx(limit, rel=1e-3)
    sd = np.sqrt(0.1**2 + np.log1p((se / limit) ** 2))
    assert loops["p star"].manager.tacs[0] == pytest.approx(limit * np.exp(-0.67449 * sd), rel=2e-3)
    biomass = advice.tables["quantities"].query("quantity == 'exploitable_biomass' and year == 2008")
    assert seen[0] == pytest.approx((se, biomass["se"].item()), rel=0.02)


def test_later_refits_are_cold_fits_and_risks_count_the_years(federal):
    with uncompiled():
        loops = [replicate(federal[1], "look", number) for number in range(3)]
        runs = [loop.run() for loop in loops]
    refitter = loops[0].refitters["all"]
    cold = Fitter(refitter.assessment.model).fit(Objective(refitter.engine(2011)))
    assert cold.verdict.converged and refitter.refit.verdict.converged
    assert_allclose(refitter.refit.optimum.theta, cold.point.theta, atol=1e-3)

    arrays = {name: np.stack([run[name] for run in runs]) for name in runs[0]}
    found = Performance(loops[0].case, [0, 1, 2], arrays).performance().set_index("measure")["value"]
    dead, biomass = (
        np.array([loop.world.stock.past[name] for loop in loops]) for name in ("dead", "biomass")
    )
    # Tier 4 with M = 0.2, and fishing in a pulse just after biomass is measured.
    target, exploitable = (
        biomass[:, :8].mean(1, keepdims=True),
        [each.world.stock.past["exploited"] for each in loops],
    )
    relative = biomass[:, 8:] / target
    limits = -np.expm1(-0.2 * np.minimum(1, (relative - 0.1) / 0.9)) * np.array(exploitable)[:, 8:]
    errors = arrays["estimated_limit"][..., 0] / limits - 1
    assert_allclose(arrays["limit"][..., 0], limits, rtol=1e-7)
    assert 0 < found["Chance of overfishing"] == pytest.approx((dead[:, 8:] > limits).mean())
    assert found["Chance of being overfished"] == pytest.approx((relative < 0.75).mean())
    assert found["Share of years closed"] == 0.25
    assert found["Median error in the limit"] == pytest.approx(np.median(np.median(errors, 1)))
    assert found["Median absolute error in the limit"] == pytest.approx(np.median(np.median(abs(errors), 1)))
    refitted = refitter.engine(2011).run(cold.point.theta).series()["exploitable_biomass"][:11, 0]
    row = loops[0].case.yardstick.quantities.index("exploitable_biomass")
    assert_allclose(runs[0]["latest"][-1, 0, row], refitted[[10, 0]], rtol=1e-3)
    assert_allclose(runs[0]["reviewed"][-1, 0, row], [*refitted, np.nan], rtol=1e-3)
    assert found["Median TAC"] == pytest.approx(np.median(dead[:, 8:].mean(1)))


def test_a_rerun_gives_every_refit_its_full_test_and_the_first_is_kept_whole(federal):
    with uncompiled():
        loop = Replicate(federal[1].case("base", "federal")[1], replicate_seed(1, 0), defer=False)
        loop.year()
    assert loop.refitters["all"].refit.verdict.converged
    assert np.isfinite(loop._yearly["reviewed"][0][0, 0]).tolist() == [True] * 8 + [False] * 4


def test_a_failed_test_cannot_vouch_for_the_refits_before_it(federal, monkeypatch):
    with uncompiled():
        loop = replicate(federal[1], "federal")
        loop.year()
    refitter: Refitter = loop.refitters["all"]
    assert refitter.refit.verdict is None
    monkeypatch.setattr(refitter._problem, "extreme_numbers", lambda theta: np.array([-1.0, 1.0]))
    with pytest.raises(Unvouched):
        refitter.vouch()
