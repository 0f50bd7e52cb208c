"""Tag recaptures that inform fishing mortality, against plain loops and SciPy."""

import numpy as np
import pandas as pd
import pytest
from model.small_stock import GEAR, GROWTH, SELECTIVITY, SIZES, YEARS, every, stock
from numpy.testing import assert_allclose
from scipy import stats

import instar
from instar.inputs.problems import InputError

RATES = {"a": 0.4, "b": 0.2}
LEGAL = SIZES > 50
RELEASES = pd.DataFrame(
    {"release_year": [2002, 2002, 2004], "release_area": ["a", "a", "b"], "release_size": [42, 57, 47]}
).assign(count=[300, 200, 400])
RETURNS = pd.DataFrame(
    [
        (2002, "a", 2003, "a", 90),
        (2002, "a", 2003, "b", 3),
        (2002, "a", 2005, "b", 7),
        (2004, "b", 2006, "b", 20),
    ],
    columns=["release_year", "release_area", "recapture_year", "recapture_area", "count"],
)
TAGS = {"type": "tag_recaptures", "table": "returns", "releases": {"table": "releases"}, "fleet": "pots"}
TAGS |= {"reporting": 0.7, "initial_loss": 0.1, "tag_loss": 0.15, "last_year": 2008}


def tagged(process="fishing", changes=None, releases=RELEASES, returns=RETURNS, **settings):
    natural = [] if process == "mortality" else ["natural_mortality"]
    pots = {"rate": RATES, "selectivity": GEAR, "minimum_size": 50, "discard_mortality": 0.2}
    model = {
        "population.areas": ["a", "b"],
        "seasons.1.processes": [process, *natural, "movement", "growth", "recruitment"],
        "movement": [
            {"from": "a", "to": "b", "probability": 0.2},
            {"from": "b", "to": "a", "probability": 0.1},
        ],
        "fleets": {"pots": pots, "trawl": {"rate": 0.05}},
        "data.tags": TAGS | settings,
    }
    return stock(model | (changes or {}), releases=releases, returns=returns)


def expected_returns(process, part, release_year, numbers, unmixed=None):
    """On axes (year, area). `unmixed` came back in the first season, which is then left out."""
    returns, met = [], np.outer([0.4, 0.2], SELECTIVITY)
    reported = 0.7 * met * (LEGAL if part == "retained" else 1)
    gone = met * np.where(LEGAL, 1, 0.2 + (0.8 * 0.7 if part == "total" else 0))
    numbers = 0.9 * numbers * (1 if process == "mortality" else np.exp(-0.35))
    for year in range(release_year + 1, 2009):
        flow = 0.2 * numbers[0] - 0.1 * numbers[1]
        numbers = (numbers + np.array([-flow, flow])) @ GROWTH
        if unmixed is not None and year == release_year + 1:
            assert process == "fishing"
            taken = numbers * gone * (unmixed / (numbers * reported).sum(1))[:, None]
            numbers = (0.95 * numbers - taken) * np.exp(-0.35)
            continue
        z = gone + 0.4 if process == "mortality" else met + 0.05
        exposure = 1 if process == "fishing" else -np.expm1(-z) / z
        returns.append((numbers * exposure * reported).sum(1))
        numbers = numbers * (
            np.exp(-z) if process == "mortality" else (1 - (gone + 0.05) * exposure) * np.exp(-0.35)
        )
    return np.array(returns)


FIRST, SECOND = np.zeros((2, 2, 10))
FIRST[0, [2, 5]], SECOND[1, 3] = (300, 200), 400


@pytest.mark.parametrize("part", ["total", "retained"])
@pytest.mark.parametrize("process", ["fishing", "mortality", "instantaneous_fishing"])
def test_returns_match_a_plain_loop_and_their_likelihood_scipy(process, part):
    run = tagged(process, part=part).run()
    term = run.term("tags")
    groups = [expected_returns(process, part, *each).ravel() for each in ((2002, FIRST), (2004, SECOND))]
    assert_allclose(term.predicted(run.history), np.concatenate(groups))
    log_likelihood = 0
    for observed, expected, released in zip(np.split(term.observed, [12]), groups, (500, 400), strict=True):
        counts, chances = [*observed, released - observed.sum()], expected / released
        log_likelihood += stats.multinomial.logpmf(counts, released, [*chances, 1 - chances.sum()])
    assert term.observed.sum() == 120
    assert_allclose(term.cost(run.history).sum(), -log_likelihood)


def test_tags_that_come_back_unmixed_are_taken_out_with_those_that_went_unreported():
    run = tagged(mixing_seasons=1).run()
    first = expected_returns("fishing", "total", 2002, FIRST, np.array([90, 3]))
    second = expected_returns("fishing", "total", 2004, SECOND, np.array([0, 0]))
    assert_allclose(run.term("tags").predicted(run.history), np.concatenate([first, second]).ravel())
    assert_allclose(run.term("tags").at_large.ravel(), [407, 400])


def test_a_fleet_that_is_given_its_catch_meets_tags_at_the_rate_that_takes_it():
    by_rate = tagged("mortality").run()
    landed = by_rate.history.catch_weight("pots")[:-1].ravel()
    model = tagged("mortality").changed(
        {"fleets.pots.rate": None, "fleets.pots.catch": {"table": "catch"}},
        {"catch": every(year=YEARS, area=["a", "b"]).assign(catch=landed)},
    )
    assert_allclose(model.run().objective(), by_rate.objective())


@pytest.mark.parametrize("process", ["fishing", "mortality"])
def test_a_stock_that_is_all_tagged_returns_its_landings_where_mortality_depends_on_density(process):
    changes = {"population.density_dependence": {"form": "power", "extra_mortality": 0.2}}
    changes |= {"recruitment.multiplier": 0, "initial": {"form": "free", "numbers": 100}}
    releases = every(release_year=[2001], release_area=["a", "b"], release_size=SIZES).assign(
        count=100, group="x"
    )
    returns = pd.DataFrame({"group": ["x"], "recapture_year": 2002, "recapture_area": "a"})
    settings = {"reporting": 1, "initial_loss": 0, "tag_loss": 0, "part": "retained", "released_at": "start"}
    run = tagged(process, changes, releases, returns, **settings).run()
    landed = run.history.caught("pots", "retained", (0,))[:-1].sum((3, 4))
    assert_allclose(run.term("tags").predicted(run.history), landed.ravel())


def test_named_groups_of_unsexed_animals_are_shared_as_the_stock_is():
    changes = {"population.categories": ["male", "female"], "recruitment.male_share": 0.3}
    changes["fleets.pots.vulnerability"] = {"male": 1, "female": 0.4}
    returns = RETURNS[:1].drop(columns=["release_year", "release_area"]).assign(group="x")

    def predicted(**columns):
        releases = RELEASES[:2].assign(group="x", release_year=2001, **columns)
        run = tagged("fishing", changes, releases, returns, released_at="start").run()
        return run.term("tags").predicted(run.history)

    assert_allclose(predicted(), 0.3 * predicted(sex="male") + 0.7 * predicted(sex="female"))
    assert_allclose(predicted(sex="male")[0], 0.9 * 0.7 * 0.4 * FIRST[0] @ SELECTIVITY)


def test_tags_alone_recover_fishing_reporting_and_tag_loss():
    truth = {"fleets.pots.rate[a]": 0.4, "fleets.pots.rate[b]": 0.2}
    truth |= {"data.tags.reporting": 0.7, "data.tags.tag_loss": 0.15}
    changes = {"fleets.pots.rate": {"start": 0.25, "each": "area"}}
    model = tagged("fishing", changes, reporting={"start": 0.5}, tag_loss={"start": 0.05}, mixing_seasons=1)
    results = instar.fit(model.simulate(truth, noise=False))
    assert results.summaries["fit"]["converged"]
    estimates = results.tables["parameters"].set_index("name").estimate
    assert_allclose(estimates[list(truth)], list(truth.values()), rtol=1e-5)


def test_a_table_that_ends_early_says_nothing_of_later_years():
    model = tagged(last_year=None)
    assert model.datasets["tags"].years.max() == 2006 and "ends in 2006" in model.notes[0].message


def test_tags_where_the_model_expects_none_get_a_note():
    (note,) = tagged("fishing", {"fleets.pots.rate": {"a": 0.4, "b": 0}}).notes
    assert "30 tags came back where the model expects none" in note.message


NO_MOVEMENT = {
    "movement": [],
    "seasons.1.processes": ["fishing", "natural_mortality", "growth", "recruitment"],
}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"returns": RETURNS.assign(recapture_year=2002)}, "before its release"),
        ({"returns": RETURNS.assign(release_year=2001)}, "has no such release"),
        ({"returns": RETURNS.assign(count=200)}, "600 tags of '2002, a' came back, of 500"),
        ({"returns": RETURNS.assign(group="x")}, "needs a column 'group'"),
        ({"returns": RETURNS.assign(group="x"), "releases": RELEASES.assign(group="x")}, "another year"),
        ({"changes": {"fleets.pots.areas": "a"}}, "does not fish there then"),
        ({"changes": NO_MOVEMENT}, "the model has no movement"),
        ({"changes": {"fleets.pots.rate": None}}, "no catch, rate or effort"),
        ({"years": "2003-2004", "columns": {"year": "recapture_year"}}, "Use 'last_year'"),
        ({"mixing_seasons": 9}, "no tag could come back"),
        ({"released_at": "mid fishing"}, "between steps"),
        ({"reporting": 70}, "a proportion"),
    ],
)
def test_impossible_recaptures_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        tagged(**arguments)
