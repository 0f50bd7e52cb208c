"""Comparisons of real fits, and both commands as a user runs them."""

import json

import numpy as np
import pytest
from model.small_stock import GEAR, YEARS, every, stock
from numpy.testing import assert_allclose

import instar
from instar.cli import main
from instar.comparison.cross_validation import stacking_weights
from instar.comparison.meaning import unlike_biomass
from instar.inference.fitting import SavedFit

SURVEY = every(year=YEARS).assign(value=[470.0, 400, 420, 330, 350, 260, 300, 240])
SD, PRIOR_SD = 0.1, 0.05


def model(mortality=0.2, survey=SURVEY, prior_sd=1e3, prior_mean=1000, name="Small"):
    """Biomass is in proportion to recruitment, so that the fit is a mean of logarithms."""
    prior = {"form": "normal", "mean": prior_mean, "sd": prior_mean * prior_sd}
    changes = {
        "name": name,
        "population.natural_mortality": {"start": mortality, "fixed": True},
        "fleets.pots": {"rate": 0.2, "selectivity": GEAR},
        "recruitment.mean": {"start": 1000, "prior": prior},
        "data.survey": {"type": "index", "table": "survey", "catchability": 1, "sd": SD},
        "advice": {"target": "spawning_ratio", "draws": 10},
    }
    return stock(changes, survey=survey)


@pytest.fixture(scope="module")
def fits():
    return {"low": instar.fit(model(0.2)), "high": instar.fit(model(0.5))}


def residuals(mortality):
    return np.log(SURVEY["value"].to_numpy() / model(mortality).run().series()["total_biomass"][:8, 0])


def test_aic_and_cross_validation_match_closed_forms(fits):
    table = instar.compare(fits, folds=4).tables["models"]
    fitted, predicted = [], []
    for errors in map(residuals, (0.2, 0.5)):
        fitted.append(((errors - errors.mean()) ** 2).sum() / SD**2)
        blocks = errors.reshape(4, 2)
        others = (errors.sum() - blocks.sum(1, keepdims=True)) / 6
        predicted.append(((blocks - others) ** 2).sum() / (2 * SD**2))
    assert_allclose(table["effective_parameters"], 1, atol=1e-4)
    assert_allclose(table["delta_aic"], fitted - min(fitted), atol=1e-3)
    assert_allclose(table["delta_cross_validation"], predicted - min(predicted), atol=1e-3)
    assert not table["failed_refits"].any()


@pytest.mark.parametrize(("mean", "curves_upwards"), [(400, True), (1000, False)])
def test_a_prior_takes_its_share_of_a_parameter_and_never_adds_to_it(fits, mean, curves_upwards):
    held = instar.fit(model(prior_sd=PRIOR_SD, prior_mean=mean))
    ratio = held.tables["parameters"].set_index("name").at["recruitment.mean", "estimate"] / mean
    data, prior = 8 / SD**2, ratio * (2 * ratio - 1) / PRIOR_SD**2
    table = instar.compare({"held": held, "free": fits["low"]}).tables["models"]
    assert (prior > 0) == curves_upwards
    assert_allclose(table["effective_parameters"][0], min(data / (data + prior), 1), rtol=1e-4)


def test_aic_is_withheld_where_the_data_differ(fits):
    others = fits | {"other": instar.fit(model(survey=SURVEY.assign(value=SURVEY["value"] + 1)))}
    results = instar.compare(others)
    table = results.tables["models"]
    assert table["delta_aic"].isna().tolist() == [False, False, True] and table["aic_weight"].isna().all()
    assert "other differs from low in survey" in results.summaries["compare"]["findings"][0]["message"]
    for options, words in (({"ensemble": "aic"}, "different data"), ({"folds": 2}, "share no data")):
        with pytest.raises(instar.InputError, match=words):
            instar.compare(others, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"folds": 9}, "2 to 8"), ({"ensemble": [1]}, "2 weights"), ({"ensemble": "aix"}, "'aic'")],
)
def test_impossible_comparisons(fits, options, words):
    with pytest.raises(instar.InputError, match=words):
        instar.compare(fits, **options)


def test_stacking_finds_the_mixture():
    values = np.random.default_rng(0).normal(np.repeat([0, 4], [3000, 1000]))
    assert_allclose(stacking_weights((values - np.array([[0], [4]])) ** 2 / 2), [0.75, 0.25], atol=0.01)


def test_an_ensembles_risk_is_the_weighted_risk_of_its_members(fits):
    results = instar.compare(fits, ensemble=[3, 1], settings={"projection": {"catches": [0, 60, 75]}})
    own = results.tables["decision_table_by_model"].pivot(
        index="scenario", columns="model", values="p_above_target"
    )
    assert (own["low"] != own["high"]).any()
    assert_allclose(
        results.tables["decision_table"]["p_above_target"], own @ (own.columns == "low").choose([0.25, 0.75])
    )


def command(capsys, *words):
    with pytest.raises(SystemExit) as exit:
        main([*map(str, words), "--json"])
    return exit.value.code, json.loads(capsys.readouterr().out)


def test_the_commands(fits, tmp_path, capsys):
    from instar.results import save_results

    for name, results in fits.items():
        save_results(results, tmp_path / name)
    low, high, settings = tmp_path / "low", tmp_path / "high", tmp_path / "settings.toml"
    settings.write_text(
        '[advice.scenarios."<b>$x$"]\nrule = "sliding_rate"\n[advice.overfishing_limit]\ntier = 3\n'
    )
    status, figures = command(capsys, "project", low, "--settings", settings, "--years", 3)
    page = (low / "report.html").read_text("utf-8")
    assert (status, figures["final_year"], figures["tier"]) == (0, 2012, 3)
    assert "&lt;b&gt;$x$" in page and "<b>$x$" not in page and (low / "figures" / "kobe.svg").exists()
    status, figures = command(
        capsys, "compare", low, high, "-o", tmp_path / "both", "--ensemble", "stacking", "--catch", 9
    )
    assert status == 0 and figures["ensemble"]["decision_table"][0]["catch"] == pytest.approx(9)
    assert command(capsys, "compare", low, high, "--out", low)[0] == 2
    faulty = low / "inputs" / "model.toml"
    faulty.write_text(faulty.read_text("utf-8").replace('"spawning_ratio"', '"spr"'), "utf-8")
    for words in (["check", faulty], ["fit", faulty, "--out", tmp_path / "never"]):
        status, figures = command(capsys, *words)
        assert status == 2 and "advice.target" in figures["error"]


def test_the_exploitation_cap_adds_no_parameters():
    years = np.arange(2001, 2011)
    fishery = every(year=years).assign(
        catch=[100, 120, 140, 160, 160, 160, 40, 40, 40, 40],
        value=[2.1, 1.7, 1.2, 0.8, 0.4, 0.15, 0.1, 0.3, 0.6, 0.8],
    )
    document = {
        "format": 1,
        "years": {"first": 2001, "last": 2010},
        "population": {
            "sizes": {"first": 40, "width": 4, "count": 10},
            "weight": {"form": "power", "a": 4e-9, "b": 3},
            "natural_mortality": 0.2,
        },
        "seasons": [{"processes": ["recruitment", "fishing", "natural_mortality", "growth"]}],
        "growth": {
            "increment": {"form": "von_bertalanffy", "asymptotic_size": 80, "k": 0.2},
            "spread": {"form": "normal", "sd": 2},
        },
        "recruitment": {"mean": {"start": 5e5}, "deviations": {"years": "2001-2009", "sd": 0.8}},
        "fleets": {"pots": {"catch": {"table": "fishery"}, "minimum_size": 54}},
        "data": {
            "cpue": {"type": "index", "table": "fishery", "fleet": "pots", "part": "retained", "sd": 0.1}
        },
    }
    fit = instar.fit(instar.load_model(document, {"fishery": fishery}))
    summary = instar.compare({"a": fit, "b": fit}).summaries["compare"]
    deviations = fit.tables["parameters"].query("kind == 'deviation'")
    expected = 10 - (deviations["se"] ** 2).sum() / 0.8**2
    assert summary["models"][0]["effective_parameters"] == pytest.approx(expected, rel=1e-4)
    assert "cap on the exploitation rate binds" in summary["findings"][0]["message"]


SEXES = {"population.categories": ["male", "female"]}


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        ({}, SEXES, "in other, females only"),
        (SEXES | {"spawning.weighting": 1}, SEXES, "in one, both sexes"),
        ({"spawning.weighting": 0.5}, {}, "weighted by 0.5"),
        ({"units.weight": "kg"}, {}, "in kg"),
        ({"spawning.weighting": 0.5}, SEXES, None),
        ({"population.categories": ["female"]}, SEXES, None),
        ({"population.natural_mortality": 0.4}, {}, None),
    ],
)
def test_a_biomass_that_counts_other_animals_is_named(one, other, words):
    models = {"one": stock(one), "other": stock(other)}
    saved = {label: SavedFit(each, each.parameters.start, None) for label, each in models.items()}
    found = [each.message for each in unlike_biomass(saved, None, pooled=True)]
    assert words in found[0] if words else not found


def test_an_ensemble_of_unlike_biomasses_warns(fits):
    halved = instar.fit(model().changed({"spawning.weighting": 0.5}))
    summary = instar.compare({"all": fits["low"], "half": halved}, ensemble="equal").summaries["compare"]
    assert "final_biomass" in summary["findings"][0]["advice"]
