"""Estimators, the summaries of their errors, and the command."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from simulation.small_study import ASSESSMENT, write_study

import instar
from instar.cli import main
from instar.model.compiled import compilations
from instar.model.overrides import overridden
from instar.results.arrays import labelled
from instar.studies.monte_carlo import error_summary, mare_difference
from instar.studies.simtest.running import prepare
from instar.studies.study import Study

SEED = np.random.SeedSequence(3)


@pytest.fixture(scope="module")
def replicate(tmp_path_factory):
    scenario = prepare(write_study(tmp_path_factory.mktemp("study"))).scenarios[0]
    scenario.warm_up()
    return scenario.estimators["separate"], scenario.data(scenario.operating.draw(SEED), SEED)


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words), "--json"])
    return stop.value.code, json.loads(capsys.readouterr().out)


def ordinary_model(data, area, changes=None):
    """The assessment of one area, read from tables as a user's would be, with a row for every tag."""
    years, sizes, sexes = np.arange(2001, 2017), 45.0 + 10 * np.arange(12), ["male", "female"]
    counts, tags, rows = data.samples["lengths"].counts[:, 0, area], data.samples["tags"], []
    year, sex, size = np.nonzero(counts)
    for cell in zip(*np.nonzero(tags.count[:, 0, area]), strict=True):
        count, total, squares = (each[:, 0, area][cell] for each in (tags.count, tags.total, tags.squares))
        spread = np.arange(count) - (count - 1) / 2
        spread *= np.sqrt(max(squares - total**2 / count, 0) / max((spread**2).sum(), 1e-9))
        rows += [(sexes[cell[1]], sizes[cell[2]], total / count + each, 1) for each in spread]
    tables = {
        "catch": {"year": years[:15], "catch": data.catches["pots"].weight[:15, 0, area]},
        "cpue": {"year": years[2:15], "value": data.samples["cpue"].value[2:15, 0, area]},
        "lengths": {
            "year": years[year],
            "sex": np.take(sexes, sex),
            "size": sizes[size],
            "count": counts[counts > 0],
        },
        "tags": pd.DataFrame(rows, columns=["sex", "release_size", "increment", "years_at_liberty"]),
    }
    named = {f"data.{name}.table": name for name in ("cpue", "lengths", "tags")} | {
        "fleets.pots.catch.table": "catch"
    }
    document = overridden(ASSESSMENT, named | (changes or {}), "")
    return instar.load_model(document, {name: pd.DataFrame(each) for name, each in tables.items()})


def test_data_put_into_the_engine_give_the_objective_of_a_model_read_from_tables(replicate):
    estimator, data = replicate
    model, engine = ordinary_model(data, 1), estimator.with_data(data, estimator.units[1])
    assert model.parameters.names == estimator.parameters.names
    theta = model.parameters.start + 0.1 * np.random.default_rng(1).standard_normal(len(model.parameters))
    assert engine.objective(theta) == pytest.approx(model.engine.objective(theta), rel=1e-10)


def test_an_assessment_by_area_gets_no_fishery_data_from_a_reserve_or_a_closed_year(tmp_path):
    reserve = {"fleets.pots.vulnerability": {"north": 1, "south": {"-2009": 1, "2010-": 0}}}
    kept = {"fleet": "pots", "part": "retained"}
    data = {
        "data.cpue": kept | {"type": "index", "sd": 0.1},
        "data.lengths": {"type": "composition", "fleet": "pots", "part": "total", "groups": "separate"},
        "data.numbers": kept | {"type": "catch", "units": "numbers", "sd": 0.1},
    }
    study = write_study(
        tmp_path,
        {
            "operating_model": {"model": "operating.toml", "changes": reserve},
            "sampling.numbers": kept | {"type": "index", "at": "catch", "units": "numbers"},
            "estimators": {
                "true": {"type": "assessment", "model": "operating.toml", "changes": reserve | data}
            },
            "error": False,
        },
    )
    catches = "".join(f"{year},{40 * (year != 2007)}\n" for year in range(2001, 2016))
    (tmp_path / "catch.csv").write_text(f"year,catch\n{catches}")
    scenario = prepare(study).scenarios[0]
    estimator, data = scenario.estimators["true"], scenario.data(scenario.operating.expected, SEED)
    run = estimator.with_data(data, estimator.units[0]).run(estimator.start)
    for name, rows in (("cpue", 13 + 7), ("lengths", 2 * (10 + 4)), ("numbers", 14 + 8)):
        term = run.term(name)
        assert np.count_nonzero(term.weight) == rows
        np.testing.assert_allclose(term.observed, term.predicted(run.history), atol=1e-9, rtol=1e-6)


def test_the_sd_from_residuals_is_equation_2(replicate):
    model = ordinary_model(replicate[1], 0, {"data.cpue.sd": 0.01, "data.cpue.sd_from_residuals": True})
    run = model.run()
    term = run.term("cpue")
    sd = np.log(term.observed / term.basis(run.history)).std()
    assert term.cost(run.history).sum() == pytest.approx(13 * np.log(sd + 0.01), abs=1e-3)


def test_growth_is_fitted_to_tags_alone_and_a_warm_fit_is_the_cold_one(replicate):
    estimator, data = replicate
    warm = estimator.estimate(data, estimator.units[0])
    tags = data.samples["tags"]
    count, total = (each[:, 0, 0].sum((0, 1)) for each in (tags.count, tags.total))
    # With the slope fixed, least squares gives the size at which growth stops in closed form.
    expected = (total.sum() / 0.2 + count @ (45.0 + 10 * np.arange(12))) / count.sum()
    assert warm.parameters["growth.increment.zero_size"] == pytest.approx(expected, rel=1e-5)
    cold = estimator.fit(estimator.with_data(data, estimator.units[0]))
    assert warm.converged and not cold.failure and warm.attempts == 1
    assert warm.fit.theta == pytest.approx(cold.theta, abs=2e-3)


def test_later_years_are_unseen_and_cost_no_compilation(replicate):
    estimator, data = replicate
    unit, spoilt = estimator.units[0], data.pooled(np.eye(2))
    estimator.estimate(data, unit)
    spoilt.samples["cpue"].value[10:] *= 5
    spoilt.samples["lengths"].counts[10:] = 1
    spoilt.catches["pots"].weight[10:] *= 9
    before = compilations()
    first, second = (estimator.estimate(each, unit, last_year=2010) for each in (data, spoilt))
    assert compilations() == before and first.converged
    assert np.array_equal(first.series["fishable_biomass"], second.series["fishable_biomass"], equal_nan=True)
    assert np.isnan(first.series["fishable_biomass"][10:]).all()


def test_data_without_error_give_the_truth_unless_areas_are_pooled(tmp_path):
    study = write_study(tmp_path, {"error": False, "operating_model.random": "remove"})
    errors = instar.simtest(study, replicates=1, workers=1).tables["simtest_errors_by_year"]
    worst = errors.groupby("estimator")["mare"].max()
    assert worst["separate"] < 0.05 and worst["pooled"] > 3


def test_simple_methods_are_close_where_their_assumptions_hold(tmp_path):
    slow = {"form": "von_bertalanffy", "asymptotic_size": 150, "k": 0.1}
    changes = {
        "population.sizes": {"first": 40, "width": 2, "count": 60},
        "growth": {"increment": slow, "spread": {"form": "normal", "sd": 2}},
        "fleets.pots": {"rate": 0.2, "selectivity": 1, "minimum_size": 70},
        "initial": {"form": "fished", "rates": {"pots": 0.2}},
    }
    growth = {
        "type": "lengths",
        "lengths": "lengths",
        "natural_mortality": 0.2,
        "linf": 150,
        "k": 0.1,
        "full_size": 80,
    }
    estimators = {name: growth | {"method": name} for name in ("catch-curve", "cumulative", "beverton-holt")}
    estimators["cohort"] = growth | {"method": "cohort", "terminal_exploitation": 0.5}
    settings = {"error": False, "operating_model": {"model": "operating.toml", "changes": changes}}
    study = write_study(tmp_path, settings | {"estimators": estimators, "sampling.tags": "remove"})
    errors = instar.simtest(study, replicates=1, workers=1).tables["simtest_errors"].dropna(subset="bias")
    assert set(errors["estimator"]) == set(estimators) and errors["mare"].max() < 20

    # Two classes, of which the first all moves to the second, are exactly the two stages of the method.
    changes = {"population.sizes": {"edges": [90, 110, 130]}, "growth": {"matrix": [[0, 1], [0, 1]]}}
    changes |= {"fleets.pots.selectivity": 1, "recruitment.mean": 3e5}
    sampling = {
        "numbers": {"type": "index", "fleet": "survey", "units": "numbers"},
        "lengths": {"type": "composition", "fleet": "survey", "sample_size": {"2001-": 100}},
    }
    method = {"type": "catch_survey", "index": "numbers", "lengths": "lengths", "natural_mortality": 0.2}
    settings = {
        "error": False,
        "sampling": sampling,
        "estimators": {"csa": method | {"stage_sizes": [90, 110], "pooling": "catch_weighted"}},
    }
    settings |= {"operating_model.changes": changes, "operating_model.depletion": "remove"}
    settings |= {
        "summary": {"quantities": ["legal_numbers", "fishable_biomass"]},
        "operating_model.random.q": "remove",
    }
    errors = instar.simtest(write_study(tmp_path, settings), replicates=1, workers=1).tables[
        "simtest_errors_by_year"
    ]
    assert errors["replicates"].all() and errors["mare"].max() < 0.01


def test_monte_carlo_errors_match_theory():
    errors = np.random.default_rng(2).normal(0, 10, (400, 500))
    summary = error_summary(np.vstack([errors, np.full(500, np.nan)]))
    assert summary["upper"] == pytest.approx(np.quantile(errors, 0.95, axis=0))
    assert summary["mare"].mean() == pytest.approx(10 * norm.ppf(0.75), rel=0.01)
    for name in ("bias", "mare", "lower", "median", "upper"):
        assert summary[f"{name}_se"].mean() == pytest.approx(summary[name].std(), rel=0.12)
    paired = mare_difference(abs(errors[:, 0]) + 3, errors[:, 0])
    assert (paired["difference"], paired["difference_se"]) == pytest.approx((3, 0), abs=1e-9)


def test_the_command_reports_and_resumes_and_no_replicate_depends_on_another(tmp_path, capsys):
    study, out = write_study(tmp_path), tmp_path / "out"
    assert command(capsys, "check", study)[1]["fits"] == 9
    instar.simtest(study, replicates=1, workers=1, directory=out)
    status, figures = command(capsys, "simtest", study, "--out", out, "--workers", 1)
    assert (status, figures["fits"], figures["failed_fits"]) == (0, 9, 0)
    resumed, fresh = instar.load_results(out), instar.simtest(study, workers=1)
    assert np.array_equal(
        *(each.arrays["simtest/errors"].values for each in (resumed, fresh)), equal_nan=True
    )
    pooling = resumed.tables["simtest_pooling"]
    assert set(zip(pooling["pooled"], pooling["separate"], strict=True)) == {("pooled", "separate")}
    page = (out / "report.html").read_text("utf-8")
    assert "Pooled against separate" in page and "<b>Small" not in page


def test_failed_fits_are_retried_kept_and_counted(tmp_path):
    twins = {"recruitment.mean": {"base": {"start": 1e6}, "times": {"start": 1}}}
    settings = {"estimators.pooled.changes": twins, "estimators.separate": "remove"}
    results = instar.simtest(write_study(tmp_path, settings), replicates=2, workers=1)
    assert results.summaries["simtest"]["failed_fits"] == 2
    assert results.tables["simtest_failures"]["message"].str.contains("recruitment.mean").all()
    assert results.tables["simtest_errors"]["replicates"].max() == 2


def test_a_self_test_recovers_a_fit_and_leaves_it_in_its_folder(replicate, tmp_path, capsys):
    fitted = instar.fit(ordinary_model(replicate[1], 0))
    instar.write_results(fitted, tmp_path)
    status, figures = command(
        capsys, "simtest", tmp_path, "--out", tmp_path, "--replicates", 8, "--workers", 1
    )
    results = instar.load_results(tmp_path)
    assert status == 0 and {"fit", "simtest"} <= results.summaries.keys()
    assert all(0 < row["mare"] < 15 for row in figures["errors"])
    growth = results.tables["simtest_parameters"].set_index("name").loc["growth.increment.zero_size"]
    assert abs(growth["bias"]) < 4 * growth["bias_se"] < 2


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"operating_model.depletion": 0.01}, ["operating_model.depletion", "catches"]),
        ({"operating_model.depletion": 30}, ["above 0 and below 1"]),
        ({"sampling.lengths.sample_size": {"1990-2005": 9}}, ["sampling.lengths.sample_size.1990-2005", "2001 to 2015"]),
        ({"sampling.cpue.fleet": "pot"}, ["sampling.cpue.fleet", "'pots'"]),
        ({"sampling.cpue": "remove"}, ["data.cpue", "neither"]),
        ({"sampling.cpue.years": "2020-", "operating_model.random.q.catchability": "pot", "seeds": 1},
         ["2020", "'pots'", "'seed'"]),
        ({"operating_model.random.recruits.quantity": "recruitment.means"}, ["'mean'"]),
        ({"operating_model.random.q.area_correlation": 1.5}, ["correlations"]),
        ({"estimators.pooled.assess": "nort"}, ["estimators.pooled.assess", "'north'"]),
        ({"estimators.pooled.fit_first": "cpue"}, ["not a data set of increments"]),
        ({"estimators.pooled.changes": {"years.last": 2020}}, ["2001 to 2020"]),
        ({"summary": {"statistics": ["2015/1990"], "quantities": "biomass"}}, ["2015/1990", "'biomass'"]),
        ({"scenarios": {"a": {"sampling.cpu.sd": 1}}}, ["'cpue'", "[scenario 'a']"]),
        ({"scenarios": {"a": {"based_on": "b"}, "b": {"based_on": "a"}}}, ["scenarios.a.based_on"]),
        ({"format": 3}, ["formats 1 to 2"]),
    ],
)  # fmt: skip
def test_a_study_that_cannot_work_is_refused_by_name(tmp_path, changes, expected):
    before = compilations()
    with pytest.raises(instar.InputError) as refusal:
        prepare(write_study(tmp_path, changes))
    assert all(part in str(refusal.value) for part in expected), refusal.value
    assert compilations() == before


def test_a_posterior_gives_each_replicate_one_of_its_draws(replicate, tmp_path):
    fitted = instar.fit(ordinary_model(replicate[1], 0))
    estimate = fitted.arrays["estimate"]
    draws = estimate.values * np.array([0.9, 1.0, 1.1])[None, :, None]
    axes = {"chain": [1], "draw": [1, 2, 3], "parameter": estimate["parameter"].values}
    save = replace(fitted, arrays=fitted.arrays | {"posterior/value": labelled(draws, axes)})
    instar.write_results(save, tmp_path / "sampled")
    study = {"format": 1, "estimators": {"own": {"type": "assessment", "fit": "sampled"}}}
    noise = {"quantity": "recruitment.mean", "sd": 0.0}
    study["operating_model"] = {"posterior": "sampled", "random": {"noise": noise}}
    operating = prepare(Study(study, directory=tmp_path)).scenarios[0].operating
    truths = [operating.draw(np.random.SeedSequence(number)) for number in range(20)]
    means = np.unique([each.history.rates.recruitment.mean for each in truths])
    assert means == pytest.approx(float(estimate.sel(parameter="recruitment.mean")) * np.array([0.9, 1, 1.1]))


def test_a_stock_that_runs_off_to_infinity_is_a_failure(replicate):
    estimator, data = replicate
    untouched = data.pooled(np.eye(2))
    with_growth = estimator.estimate(data, estimator.units[0]).fit.engine
    unfished = with_growth.run(estimator.parameters.theta({"recruitment.mean": 1e20}))
    # Lengths of an unfished stock and a flat catch rate say that the catches had no effect at all.
    shares = unfished.term("lengths").predicted(unfished.history).reshape(11, 2, 12)
    untouched.samples["lengths"].counts[4:15, 0, 0] = 1e4 * shares
    untouched.samples["cpue"].value[:] = 1.0
    estimate = estimator.estimate(untouched, estimator.units[0])
    assert estimate.parameters["recruitment.mean"] > 1e8 and not estimate.converged


def test_an_assessment_is_given_the_recaptures_of_a_tagging_programme(tmp_path):
    settings = {"type": "tag_recaptures", "fleet": "pots"}
    programme = settings | {"sample_size": 300, "years": "2008-2010", "settings": {"reporting": 0.7}}
    assessed = {"fleets.pots.catch": {}, "data.returns": settings | {"reporting": 0.7}}
    changes = {
        "sampling": {"returns": programme},
        "operating_model": {"model": "operating.toml"},
        "error": False,
    }
    changes["estimators"] = {"same": {"type": "assessment", "model": "operating.toml", "changes": assessed}}
    case = prepare(write_study(tmp_path, changes)).scenarios[0]
    estimator, data = case.estimators["same"], case.data(case.operating.expected, np.random.SeedSequence(1))
    run = estimator.with_data(data, estimator.units[0]).run(estimator.start)
    term = run.term("returns")
    assert term.at_large.sum() == 3 * 2 * 2 * 300 and term.observed.sum() > 100
    np.testing.assert_allclose(term.observed, term.predicted(run.history), rtol=1e-6)
