"""Options that meet: they give the right answer together, or the model says that one of them cannot act."""

import numpy as np
import pandas as pd
import pytest
from model.small_stock import (
    CRAB,
    GEAR,
    GROWTH,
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
from scipy import optimize

from instar.inputs.problems import InputError

RELATION = {"form": "beverton_holt", "steepness": 0.6}
AREAS = {"population.areas": ["a", "b"]}
SEXES = {"population.categories": ["male", "female"]}
POTS = {"fleets.pots": {"rate": 0.3, "selectivity": GEAR}}
TWO_SEASONS = {"seasons.1.repeat": 2}
MATURING = {"population.categories": CRAB, "maturation": {"probability": GEAR, "at": "size_after_moult"}}
AGES = {"population.sizes": None, "growth": None, "population.ages": {"first": 1, "last": 10}}
AGES |= steps("mortality", "ageing", "recruitment")
TABLES = {
    "series": every(year=YEARS[:5]).assign(value=3.0),
    "lengths": every(year=[2003], size=SIZES).assign(count=5),
    "tags": every(release_year=[2002], recapture_year=[2003]).assign(
        release_size=42, recapture_size=52, years_at_liberty=1, sd=1
    ),
    "ogive": every(size=[41]).assign(mature=1),
}


def data(kind, table="series", **settings):
    return {"data.seen": {"type": kind, "table": table} | ({"sd": 1} if table == "series" else {}) | settings}


def predicted(changes, **tables):
    run = stock(changes, **TABLES | tables).run()
    return run.term("seen").predicted(run.history), run.history.start[:, 0]


@pytest.mark.parametrize("at", [["end", "mid natural_mortality"], ["start", "before fishing"]], ids=str)
def test_an_unfished_stock_stays_put_when_spawning_is_averaged_over_points(at):
    numbers = stock({"spawning.at": at, "recruitment.relation": RELATION}).run().history.start
    assert_allclose(numbers[:, 0, 0], [unfished()] * 9)


def test_pooled_spawners_with_a_steepness_for_each_area():
    steepness = np.array([0.35, 0.9])
    relation = RELATION | {"steepness": dict(zip("ab", steepness.tolist(), strict=True))}
    changes = AREAS | POTS | {"recruitment": {"mean": 1000, "relation": relation, "spawners": "pooled"}}
    start = stock(changes | {"initial": {"form": "fished", "rates": {"pots": 0.3}}}).run().history.start[0]
    fished = np.linalg.solve(
        np.eye(10) - GROWTH.T * np.exp(-0.2) * (1 - 0.3 * SELECTIVITY), 1000 * np.eye(10)[0]
    )

    def recruits(s):
        return 4 * steepness * s / (1 - steepness + (5 * steepness - 1) * s)

    per_recruit = fished @ WEIGHT / (unfished() @ WEIGHT)
    spawning = optimize.brentq(lambda s: recruits(s).mean() * per_recruit - s, 1e-6, 1)
    assert_allclose(start[:, 0], np.outer(recruits(spawning), fished), rtol=1e-8)


def test_the_recruits_of_a_fished_start_are_shared_among_areas_as_the_usual_ones_are():
    changes = AREAS | {"recruitment.area_share": {"a": 3, "b": 1}}
    changes["initial"] = {"form": "fished", "rates": {}, "recruitment": 400}
    assert_allclose(stock(changes).run().history.start[0, :, 0], np.outer([0.3, 0.1], unfished()))


def test_the_sex_ratio_of_recruits_counts_only_the_seasons_that_have_any():
    seasons = [{"name": "open", "repeat": 2, "processes": ["natural_mortality", "recruitment"]}]
    shares = {"male": {"season 1": 9, "otherwise": 1}, "female": {"season 1": 1, "otherwise": 9}}
    changes = SEXES | {
        "seasons": [*seasons, {"name": "moult", "processes": ["growth"]}],
        "recruitment": {"mean": 1000, "male_share": 0.6, "season_share": shares},
        "penalties.sexes": {"form": "recruit_sex_ratio", "weight": 1},
    }
    assert_allclose(stock(changes).run().costs()["penalty", "sexes"], np.log(0.6 / 0.4) ** 2)


def test_maturity_samples_of_a_sex_with_an_ogive_beside_one_with_categories():
    females = [{"sex": "female", "maturity": each} for each in ("immature", "mature")]
    changes = MATURING | data("maturity", "both") | {"population.categories": ["male", *females]}
    table = every(year=[2002], sex=["male", "female"], size=[SIZES[3]]).assign(mature=1)
    ours, numbers = predicted(changes | {"population.maturity": {"male": GEAR, "female": 1}}, both=table)
    assert_allclose(ours, [SELECTIVITY[3], numbers[1, 2, 3] / numbers[1, 1:, 3].sum()])


@pytest.mark.parametrize("part", [{}, {"part": "total"}])
def test_effort_adds_up_over_seasons(part):
    changes = TWO_SEASONS | {"fleets.pots": {"rate": {"season 1": 0.1, "season 2": 0.3}, "selectivity": GEAR}}
    ours, _ = predicted(changes | data("effort", fleet="pots", season="all", catchability=10, **part))
    assert_allclose(ours, 4)


def test_a_timed_index_counts_deaths_once():
    changes = POTS | steps("mortality", "growth", "recruitment")
    ours, numbers = predicted(changes | data("index", fleet="pots", timing=0.5, catchability=1))
    assert_allclose(ours, numbers[:5, 0] @ (SELECTIVITY * WEIGHT * np.exp(-0.5 * (0.2 + 0.3 * SELECTIVITY))))


def test_tags_meet_the_selectivity_of_the_season_and_area_of_their_recapture():
    seasons = [{"name": "early", "processes": ["mortality"]}]
    seasons += [{"name": "late", "processes": ["growth", "mortality", "recruitment"]}]
    fleet = {"rate": 0.1, "areas": "b", "selectivity": {"early": 1, "late": GEAR}}
    changes = (
        AREAS | {"seasons": seasons, "fleets.pots": fleet} | data("tag_transitions", "late", fleet="pots")
    )
    ours, _ = predicted(changes, late=TABLES["tags"].assign(recapture_season="late"))
    assert_allclose(ours, np.average(range(10), weights=GROWTH[2] * SELECTIVITY))


NURSERY = AREAS | {"population.maturity": {"a": 1, "b": 0}, "recruitment.relation": RELATION}
LINEAR = {"increment": {"form": "linear", "intercept": 9, "slope": 0}, "spread": {"form": "normal", "sd": 3}}
REFUSED = {
    "rounding can only go with floor": {"growth.increment.rounding": 0.1},
    "shrinkage can only go with an increment": {
        "growth": {"matrix": GROWTH.tolist(), "shrinkage": "allowed"}
    },
    "the entry of the mature ones": MATURING
    | {
        "growth": [
            LINEAR | {"categories": "immature", "terminal_moult": True},
            LINEAR | {"categories": "mature"},
        ]
    },
    "no season has a 'growth' step in which to moult": MATURING | AGES,
    "plateau_end can only go with right_sd": {
        "fleets.pots.selectivity": {"form": "normal_limbs", "peak": 50, "left_sd": 5, "plateau_end": 60}
    },
    "Give lower_edge and upper_edge": {
        "recruitment.size": {"form": "normal_distribution", "mean": 36, "sd": 4, "of": 3}
    },
    "bias_correction can only go with": {
        "recruitment.deviations": {
            "form": "autoregressive",
            "sd": 1,
            "correlation": 0.5,
            "bias_correction": True,
        }
    },
    "nothing spawns in area b": NURSERY,
    "analytic_by can only go with": data("index", catchability={"start": 1}, analytic_by="area"),
    "at can only go with an index": POTS | data("catch", fleet="pots", at="start"),
    "already allows for deaths": POTS | data("index", fleet="pots", at="during fishing", timing=0.5),
    "all of a year's recruits": SEXES | data("settlement", lag=1, categories="female"),
    "its estimate would be 0": data("composition", "lengths", sample_size_multiplier={"start": 1}),
    "no population.maturity": data("maturity", "ogive"),
    "every animal that is examined": MATURING | data("maturity", "ogive", mature_only=True),
    "already gives the whole error": data("tag_increments", "tags", measurement_sd=1),
    "selectivity': this differs between": SEXES
    | {"fleets.pots": {"rate": 0.1, "selectivity": {"male": GEAR, "female": 1}}}
    | data("tag_transitions", "tags", fleet="pots"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_an_option_that_cannot_do_what_was_meant_is_refused(words):
    with pytest.raises(InputError, match=words):
        stock(REFUSED[words], **TABLES)


def test_a_tag_must_name_one_season():
    table = pd.DataFrame({"release_season": ["all"], "recapture_season": [1]}).join(TABLES["tags"])
    with pytest.raises(InputError, match="must name one season"):
        stock(TWO_SEASONS | data("tag_increments", "tags"), tags=table.drop(columns="years_at_liberty"))


@pytest.mark.parametrize(
    "changes",
    [
        NURSERY | {"recruitment.spawners": "pooled"},
        data("composition", "lengths", sample_size_multiplier={"start": 1}, likelihood="dirichlet"),
        data("composition", "lengths", sample_size_multiplier={"start": 1, "fixed": True}),
    ],
)
def test_their_sound_neighbours_are_accepted(changes):
    assert not stock(changes, **TABLES).notes


IDLE = {
    "recruitment.season_share": {"recruitment.season_share": {"start": 1}},
    "fleets.pots.years": {"fleets.pots.years": "2003-"},
    "fleets.pots.discard_mortality": POTS | {"fleets.pots.discard_mortality": 0.2},
    "fleets.pots.catch.season_share": {"fleets.pots.catch": {"table": "catch", "season_share": 1}},
    "data.seen.season": data("tag_increments", "tags", season="year"),
    "population.categories": {"population.categories": ["red", "white"]},
}


@pytest.mark.parametrize("key", IDLE)
def test_an_option_with_no_effect_gets_a_note(key):
    model = stock(IDLE[key], catch=every(year=YEARS).assign(catch=1.0), **TABLES)
    assert [note.place for note in model.notes] == [f"model.toml, key '{key}'"]
    assert not len(model.parameters)


def test_estimates_that_make_a_quantity_impossible_are_found():
    retention = {"base": 0.8, "deviations": {"sd": 0.5}}
    model = stock(POTS | {"fleets.pots.retention": retention})
    theta = model.parameters.theta({"fleets.pots.retention.deviations[2004]": np.log(1.5)})
    assert not model.out_of_range(theta / 2)
    (problem,) = model.out_of_range(theta)
    assert "fleets.pots.retention" in problem.place and "found 1.2 for year 2004" in problem.message


def test_a_filter_value_that_matches_no_row_gets_a_note():
    catch = every(year=YEARS).assign(catch=1.0, port=lambda t: np.where(t["year"] % 2, "north", "south"))

    def notes(*ports):
        source = {"table": "catch", "where": {"port": list(ports)}, "missing": "zero"}
        return [note.message for note in stock({"fleets.pots.catch": source}, catch=catch).notes]

    assert not notes("north", "south")
    assert "no row of catch has 'nroth' in 'port'." in notes("nroth", "south")
