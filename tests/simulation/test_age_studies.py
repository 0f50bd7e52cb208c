"""Simulation tests on age-structured operating models, and the reports of such fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import instar
from instar.examples import example_folder
from instar.inputs.documents import dump_toml
from instar.model.overrides import overridden
from instar.studies.simtest.running import observe, prepare
from instar.studies.study import Study

FOLDER, SEED = example_folder("equilibrium-bias"), np.random.SeedSequence(1)
YEARLY = {"seasons": [{"processes": ["mortality", "ageing", "recruitment"]}], "parameters.per_month": 1}
EDGES = 1 + 0.1 * np.arange(36)


def scenario(name, file="study.toml", changes=None, estimators=None):
    document = overridden(Study.read(FOLDER / file).document, changes or {}, file)
    return prepare(Study(document, file, FOLDER), scenarios=[name], estimators=estimators).scenarios[0]


def squat_lobster_by_loop(fishing):
    """Ernst and Valero's Appendix I: each year's mean numbers at age, and its monthly samples averaged."""
    age = np.arange(1, 8) + np.arange(12)[:, None] / 12
    length = 5.045 * (1 - np.exp(-0.197 * (age + 0.51)))
    spawn = length[0] ** 3.31 / (1 + np.exp(13.65 - 0.502 * 10 * length[0]))
    selected = 1 / (1 + 19 ** (-(age - 3.1) / 0.9))
    sd = np.sqrt(np.linspace(0.17**2, 0.27**2, 7))
    key = np.diff(norm.cdf([-np.inf, *EDGES[1:-1], np.inf], length[..., None], sd[:, None]))

    def per_recruit(f):
        survival = np.exp(-0.5 - f * selected.mean(0))
        return np.cumprod([1, *survival[:-1]]) / np.where(age[0] == 7, 1 - survival, 1)

    alpha, beta = (per_recruit(0) @ spawn) * 0.3 / 2.8, 2.5 / 2.8e7
    numbers = per_recruit(0.1) * (1 - alpha / (per_recruit(0.1) @ spawn)) / beta
    for f in fishing:
        z, spawners = (0.5 + f * selected) / 12, numbers @ spawn
        alive = numbers * np.exp(-z.cumsum(0))
        mean, left = alive * np.expm1(z) / z, alive[-1]
        caught = mean * f * selected / 12
        shares = caught / caught.sum(1, keepdims=True)
        yield mean.mean(0), shares.mean(0), caught.sum() * np.einsum("ma,mal->l", shares, key) / 12
        numbers = np.array([spawners / (alpha + beta * spawners), *left[:-2], left[-2:].sum()])


def jones_by_loop(catch, terminal):
    """With the last of the 35 classes as the plus group."""
    numbers, total = catch[-1] / terminal, (catch[-1] / terminal - catch[-1]) / 0.5
    for i in range(33, -1, -1):
        half = ((5.045 - EDGES[i]) / (5.045 - EDGES[i + 1])) ** (0.5 / (2 * 0.197))
        numbers, above = (numbers * half + catch[i]) * half, numbers
        total += (numbers - above - catch[i]) / 0.5
    return total


def test_squat_lobster_and_jones_estimate_follow_the_papers_equations():
    ages = {"type": "age_composition", "fleet": "trawl", "sample_size": {"1-20": 1}}
    case = scenario("F", changes={"error": False, "sampling.ages": ages})
    fishing = pd.read_csv(FOLDER / "assumed_fishing.csv").fast_rise_and_fall
    mean, at_age, at_length = map(np.array, zip(*squat_lobster_by_loop(fishing), strict=True))
    found, samples = case.replicate(SEED), case.data(case.operating.expected, SEED).samples
    for name, expected in (("ages", at_age), ("lengths", at_length)):
        counts = samples[name].counts[:20, :, 0, 0].sum(1)
        np.testing.assert_allclose(counts.T / counts.sum(1), expected.T / expected.sum(1), rtol=2e-3)
    np.testing.assert_allclose(found["truth/mean_numbers"][:20, 0], mean.sum(1), rtol=2e-4)
    oldest = fishing / (1 + 19 ** (-4.4 / 0.9))
    jones = np.array([jones_by_loop(*each) for each in zip(at_length, oldest / (oldest + 0.5), strict=True)])
    np.testing.assert_allclose(found["0/series/mean_numbers"][0, :20], jones, rtol=1e-3)
    error = found["0/series/mean_numbers"][0, :20] / mean.sum(1)
    assert error[18] < error[0] < error[9]


def test_the_lognormal_error_of_each_bin():
    case = scenario("B")
    noisy, exact = (observe(case.operating, case.operating.expected, seed) for seed in (SEED, None))
    errors = np.log(noisy.samples["lengths"].counts[:20] / exact.samples["lengths"].counts[:20])
    assert (errors.mean(), errors.std()) == pytest.approx((-0.125, 0.5), abs=3 * 0.5 / errors.size**0.5)


def test_a_catch_curve_overstates_mortality_after_a_strong_year_class():
    def mortality(name):
        case = scenario(name, "scallop_study.toml", {"error": False}, ["catch_curve"])
        return case.replicate(SEED)["0/parameter/population.natural_mortality"]

    assert mortality("equilibrium") == pytest.approx([0.31, 0.31], abs=0.08)
    assert mortality("base")[0] > 0.42


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sampling.lengths.bins": None}, "lengths.bins.*classes are ages"),
        ({"sampling.lengths.type": "age_composition"}, "take no 'bins'"),
        ({"operating_model.changes": {"population.ages.length_sd": "remove"}}, "length_sd or length_cv"),
        (
            {
                "operating_model.changes": {"fleets.trawl.minimum_size": 3},
                "sampling.lengths.part": "retained",
            },
            "does not cut the lengths",
        ),
        ({"estimators.known_terminal.natural_mortality": None}, "'cohort' needs natural_mortality"),
        (
            {
                "estimators.z": {
                    "type": "lengths",
                    "method": "catch-curve",
                    "lengths": "lengths",
                    "linf": 5,
                    "k": 0.2,
                }
            },
            "z.natural_mortality.*unless nothing is fished",
        ),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(instar.InputError, match=words):
        scenario("base", changes=changes)


def test_an_assessment_is_given_ages_and_lengths_that_it_fits_exactly(tmp_path):
    document = (
        instar.load_model(FOLDER / "squat_lobster.toml").changed(YEARLY | {"fleets.trawl.rate": 0.1}).document
    )
    bins = {"first": 1, "width": 0.5, "count": 7}
    document["data"] = {
        "ages": {"type": "age_composition", "fleet": "trawl"},
        "lengths": {"type": "composition", "fleet": "trawl", "bins": bins},
    }
    (tmp_path / "model.toml").write_text(dump_toml(document))
    changes = {
        "sampling.ages": {"type": "age_composition", "fleet": "trawl", "sample_size": {"1-20": 100}},
        "estimators": {"ages": {"type": "assessment", "model": str(tmp_path / "model.toml")}},
        "operating_model.changes": YEARLY,
        "error": False,
    }
    case = scenario("base", changes=changes)
    estimator = case.estimators["ages"]
    run = estimator.with_data(case.data(case.operating.expected, SEED), estimator.units[0]).run(
        estimator.start
    )
    for name in document["data"]:
        np.testing.assert_allclose(run.term(name).observed, run.term(name).predicted(run.history), rtol=1e-8)


def test_the_report_says_age_where_it_means_age(tmp_path):
    data = {
        "ages": {"type": "age_composition", "table": "ages", "fleet": "trawl"},
        "lengths": {
            "type": "composition",
            "table": "lengths",
            "fleet": "trawl",
            "bins": {"edges": [1, 3, 4, 5]},
        },
    }
    tables = {
        "ages": pd.DataFrame({"year": np.repeat([1, 2], 7), "age": [*range(1, 8)] * 2, "count": 50}),
        "lengths": pd.DataFrame({"year": np.repeat([1, 2], 3), "length": [1, 3, 4] * 2, "count": 50}),
    }
    changes = YEARLY | {
        "data": data,
        "years.last": 2,
        "fleets.trawl.rate": {"start": 0.1},
        "initial": "unfished",
    }
    changes["parameters"] = {}
    model = instar.load_model(FOLDER / "squat_lobster.toml").changed(changes, tables).simulate(noise=False)
    results = instar.fit(model)
    instar.write_results(results, tmp_path)
    lengths = results.tables["curves"].query("curve == 'length'")
    np.testing.assert_allclose(lengths.value, 5.045 * (1 - np.exp(-0.197 * (np.arange(1, 8) + 0.51))))
    for name in ("numbers_at_age", "length", "selectivity", "ages_pooled", "ages_residuals", "ages_samples"):
        text = (tmp_path / "figures" / f"{name}.svg").read_text("utf-8")
        assert "Age (years)" in text and "Size" not in text
    assert "Mean age (years)" in (tmp_path / "figures/ages_mean_age.svg").read_text("utf-8")
    assert "Size (cm)" in (tmp_path / "figures/lengths_pooled.svg").read_text("utf-8")
