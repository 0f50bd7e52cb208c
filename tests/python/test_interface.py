"""The Python interface as a script or a notebook meets it."""

import inspect
import io
import re
import warnings
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from model.small_stock import BASE, GEAR
from numpy.testing import assert_allclose
from scipy import stats

import instar
from instar.model.overrides import overridden
from instar.results import save_results
from instar.results.entry_points import as_written
from instar.results.soundness import faults

AWKWARD = "<b>$\\nothing{$ \x1b[2J"
SURVEY = pd.DataFrame({"year": range(2001, 2007), "index": [700.0, 640, 520, 560, 470, 500]})
CHANGES = {
    "name": AWKWARD,
    "recruitment.mean": {"start": 1000, "bounds": [100, 10_000]},
    "fleets.pots": {"rate": 0.3, "selectivity": GEAR},
    "data.survey": {"type": "index", "table": "survey.csv", "fleet": "pots", "sd": 0.2, "catchability": 1},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    model = instar.load_model(overridden(BASE, CHANGES, "model.toml"), {"survey.csv": SURVEY})
    for name, text in model.files().items():
        (folder / name).write_text(text, "utf-8")
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    results = instar.fit(str(folder / "model.toml"))
    save_results(results, folder / "results")
    return results


def test_a_model_may_be_a_path_a_folder_a_dictionary_or_results(folder, fit):
    document = overridden(BASE, CHANGES | {"data.survey.table": SURVEY}, "model.toml")
    document["population"]["sizes"]["count"] = np.int64(10)
    for given in (folder, folder / "results", folder / "results" / "results.nc", fit, document):
        assert instar.fit(given).summaries["fit"]["objective"] == pytest.approx(
            fit.summaries["fit"]["objective"]
        )


def test_results_may_be_a_path_and_lists_may_be_arrays(folder, fit):
    def decisions(results, catches):
        settings = {
            "uncertainty": "mode",
            "draws": 2,
            "projection": {"catches": catches, "length": np.int64(2)},
        }
        return instar.project(results, settings).tables["decision_table"]

    expected = decisions(fit, [0.0, 10.0])
    pd.testing.assert_frame_equal(decisions(folder / "results", np.linspace(0, 10, 2)), expected)
    pd.testing.assert_frame_equal(decisions(str(folder / "results"), pd.Series([0.0, 10.0])), expected)


def test_values_are_taken_as_a_file_would_give_them():
    given = {np.str_("a"): (np.float32(0.5), range(2)), "b": pd.Index([1]), "c": Path("x"), "d": np.eye(1)}
    assert repr(as_written(given)) == repr({"a": [0.5, [0, 1]], "b": [1], "c": "x", "d": [[1.0]]})
    assert as_written([SURVEY])[0] is SURVEY


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda folder: instar.fit(3), "expected a model file"),
        (lambda folder: instar.fit(folder / "absent.toml"), "absent.toml"),
        (lambda folder: instar.project(folder / "model.toml"), "Fit it first"),
        (lambda folder: instar.project(instar.load_model(folder)), "Fit it first"),
        (lambda folder: instar.project(None), "expected results or their folder"),
        (lambda folder: instar.fit_growth([1, 2]), "expected a data frame"),
        (lambda folder: instar.write_results(instar.load_model(folder), folder / "out"), "expected results"),
        (lambda folder: instar.example("lobstr", folder), "Did you mean 'lobster'"),
    ],
)
def test_the_wrong_kind_of_thing_is_named(folder, call, message):
    with pytest.raises(instar.InputError, match=message):
        call(folder)


def test_a_fit_that_fails_warns_its_caller_and_says_so_when_printed(folder, fit):
    confounded = instar.load_model(folder).changed({"data.survey.catchability": {"start": 1}})
    with pytest.warns(instar.ConvergenceWarning, match="should not be used") as caught:
        failed = instar.fit(confounded)
    assert caught[0].filename == __file__
    assert fit.converged and not failed.converged
    assert "did not converge" in repr(failed) and "Error: " in repr(failed)
    assert "is estimated at" not in repr(failed)


def test_a_study_is_unsound_when_too_many_of_its_fits_fail():
    loop = {"failed_replicates": 0, "refits": 100}
    assert not faults("mse", loop | {"failed_refits": 5})
    assert faults("mse", loop | {"failed_refits": 6}) == ["6 of 100 refits failed."]
    assert faults("mse", loop | {"failed_refits": 0, "failed_replicates": 1})
    test = {"replicates": 10, "scenarios": ["a", "b"], "fits": 20}
    assert not faults("simtest", test | {"failed_fits": 2, "failed_replicates": 2})
    assert len(faults("simtest", test | {"failed_fits": 3, "failed_replicates": 3})) == 2


def test_results_print_briefly_and_a_users_text_stays_text(fit):
    text, html = repr(fit), fit._repr_html_()
    assert len(text) < 1500 and "The fit converged" in text and "\x1b" not in text
    assert "The fit converged" in html and "&lt;b&gt;<span>$</span>" in html and "<b>" not in html


def test_an_analysis_without_sentences_of_its_own_prints_its_first_chapter(fit):
    text = repr(instar.compare({"first": fit, AWKWARD: fit}))
    assert "AIC" in text and "first" in text and len(text) < 2500
    assert "no chapter" in repr(replace(fit, summaries={"of a later version": {}}))


def test_every_figure_is_matplotlibs_and_can_be_drawn_in_the_users_own_style(folder, fit):
    named = instar.load_model(folder)
    named = named.changed({"data": {"$\\nothing{$": named.document["data"]["survey"]}})
    figures = instar.fit(named).figures()
    assert len(figures) > 3
    for figure in figures.values():
        assert isinstance(figure, matplotlib.figure.Figure)
        figure.savefig(io.BytesIO(), format="svg")
    assert fit.plot()._repr_png_() == fit.plot("status")._repr_png_()
    with pytest.raises(instar.InputError, match="Did you mean 'status'"):
        fit.plot("statu")


def test_the_posterior_goes_to_arviz_with_the_log_likelihood_of_each_observation(folder, fit):
    with pytest.raises(instar.InputError, match="no posterior draws"):
        fit.to_arviz()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        posterior = instar.sample(folder / "results", chains=2, warmup=50, draws=100, workers=1).to_arviz()
        import arviz

        loo = arviz.loo(posterior, pointwise=True)
    recruits, found = posterior.posterior["recruitment.mean"], posterior.log_likelihood["observations"]
    # Nothing else is estimated, so every prediction is in proportion to mean recruitment.
    each = fit.tables["observations"]["predicted"].to_numpy() / fit.arrays["estimate"].item()
    expected = stats.norm.logpdf(np.log(SURVEY["index"]), np.log(recruits.values[..., None] * each), 0.2)
    assert_allclose(found, expected, rtol=1e-8)
    assert list(found["year"]) == list(SURVEY["year"]) and loo.pareto_k.size == len(SURVEY)
    assert posterior.sample_stats["diverging"].shape == (2, 100)


def test_the_version_is_that_which_is_installed():
    assert instar.__version__ == version("instar")


def public_functions():
    found = {name: getattr(instar, name) for name in instar.__all__}
    found |= {name: getattr(instar.Results, name) for name in ("plot", "figures", "to_arviz")}
    found |= {name: getattr(instar.Model, name) for name in ("changed", "simulate")}
    found |= {name: getattr(instar.own, name) for name in instar.own.__all__}
    return {name: each for name, each in found.items() if inspect.isfunction(each)}


def test_every_public_argument_is_typed_and_documented():
    lacking = [
        f"{name}({argument.name})"
        for name, function in public_functions().items()
        for argument in inspect.signature(function).parameters.values()
        if argument.name != "self"
        and (
            argument.annotation is argument.empty
            or not re.search(rf"^ +(\w+, )*{argument.name}(, \w+)*: \S", function.__doc__, re.MULTILINE)
        )
    ]
    assert not lacking
