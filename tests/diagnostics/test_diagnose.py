import json

import numpy as np
import pytest
from diagnostics.made_up_stock import LAST, M, stock

from instar import InputError, diagnose, fit, load_results
from instar.cli import main
from instar.diagnostics.peels import without_later_years
from instar.model import compiled

NOTHING = {"peels": 0, "prospective": 0, "jitters": 0, "profiles": []}
SENSITIVITIES = {
    "no <b>cpue</b>": {"data.cpue": "remove"},
    "high_M": {"population": {"natural_mortality": 0.3}},
}


def final(results, quantity="spawning_biomass", year=LAST):
    table = results.tables["quantities"]
    return table[(table.quantity == quantity) & (table.year == year)].iloc[0]


def figures(results, analysis):
    return results.summaries["diagnose"]["analyses"][analysis]["figures"]


def levels(results, analysis):
    return {each["level"] for each in results.summaries["diagnose"]["analyses"][analysis]["verdicts"]}


@pytest.fixture(scope="module")
def everything():
    model = stock({"sensitivities": SENSITIVITIES})
    fitted = fit(model)
    before = compiled.compilations()
    results = diagnose(model, fitted, jitters=3, bootstrap=30, profiles=[M, "depletion"], reweight="francis")
    return results, compiled.compilations() - before


def test_every_diagnostic_shares_the_fit_s_compilation(everything):
    results, compilations = everything
    assert compilations == 0
    assert len(results.summaries["diagnose"]["analyses"]) == 11
    assert results.summaries["diagnose"]["failed_refits"] == 0
    assert figures(results, "jitter")["same"] == 3
    assert levels(results, "retrospective") == {"good"}


def test_a_peel_equals_a_model_that_ends_then(everything):
    runs, short = everything[0].tables["retrospective"], fit(stock(last=LAST - 4))
    for quantity in ("spawning_biomass", "recruitment", "exploitation_rate"):
        peel = runs[(runs.peel == 4) & (runs.quantity == quantity)].iloc[-1]
        expected = final(short, quantity, LAST - 4)
        assert (peel.estimate, peel.se) == pytest.approx((expected.estimate, expected.se), rel=1e-5)
    assert everything[0].tables["refits"].set_index(["analysis", "run"]).objective[
        "retrospective", f"to {LAST - 4}"
    ] == pytest.approx(short.summaries["fit"]["objective"], abs=1e-7)


def test_a_peel_forgets_later_catches_that_could_not_be_taken():
    model, short = stock(), stock(last=LAST - 4)
    engine = without_later_years(model, model.parameters.start, LAST - 4)[0]
    collapse = {f"recruitment.deviations[{year}]": -5 for year in range(LAST - 3, LAST + 1)}
    values = collapse | {"recruitment.mean": 250}
    run, cap = short.run({"recruitment.mean": 250}), ("penalty", "exploitation cap")
    assert model.run(values).costs()[cap] > run.costs()[cap] + 1
    expected = run.objective()
    assert engine.objective(model.parameters.theta(values)) == pytest.approx(expected)


def test_a_hindcast_has_not_seen_what_it_predicts(everything):
    model = stock()
    observed = {name: each.term.observed.copy() for name, each in model.datasets.items()}
    observed["cpue"][-1] *= 3
    other = diagnose(model.with_observations(observed, "Simulated."), **NOTHING, hindcasts=1)
    ours, theirs = (each.tables["hindcast"].query(f"year == {LAST}") for each in (everything[0], other))
    assert theirs.predicted.tolist() == pytest.approx(ours.predicted.tolist(), rel=1e-5)


def test_sensitivities_and_profiles_equal_fits_of_the_changed_models(everything):
    results = everything[0]
    table = results.tables["sensitivities"].set_index(["run", "name"]).value.sort_index()
    expected = final(fit(stock({f"{M}.start": 0.3, f"{M}.fixed": True}))).estimate
    assert table["high_M", f"spawning_biomass in {LAST}"].item() == pytest.approx(expected, rel=1e-6)
    assert ("no <b>cpue</b>", "cpue") not in table.index
    point = results.tables["profiles"].query(f"profile == '{M}'").groupby("value").get_group
    rows = point(results.tables["profiles"].query(f"profile == '{M}'").value.min()).set_index("component")
    held = fit(stock({f"{M}.start": rows.value.iloc[0], f"{M}.fixed": True})).tables["likelihood"]
    assert rows.objective["lengths"] == pytest.approx(held.set_index("component").value["lengths"], abs=1e-4)
    assert rows.objective.drop("total").sum() == pytest.approx(rows.objective["total"])


def test_a_profile_of_a_quantity_equals_that_of_the_parameter_it_is_proportional_to():
    model = stock({f"{M}.fixed": True})
    results = diagnose(model, **NOTHING | {"profiles": ["recruitment.mean", "unfished_spawning_biomass"]})
    parameter, quantity = (
        np.array([each["lower"], each["upper"]]) / each["estimate"]
        for each in figures(results, "profiles").values()
    )
    assert quantity == pytest.approx(parameter, rel=1e-4)


def test_the_bootstrap_and_profile_agree_with_the_hessian(everything):
    results = everything[0]
    assert 0.6 < figures(results, "bootstrap")["sd_ratio"] < 1.4
    profile, delta = figures(results, "profiles")[f"depletion in {LAST}"], final(results, "depletion")
    assert (profile["lower"], profile["upper"]) == pytest.approx((delta.lower, delta.upper), rel=0.03)


def test_reweighting_undoes_an_overstated_weight(everything):
    heavy = diagnose(stock({"data.lengths.weight": 8.0}), **NOTHING, reweight="francis")
    assert levels(heavy, "sample_sizes") == {"warning"}
    expected = figures(everything[0], "reweighting")["weights"]["lengths"]
    assert figures(heavy, "reweighting")["weights"]["lengths"] == pytest.approx(expected, rel=0.06)


def test_a_planted_rise_in_mortality_is_caught():
    results = diagnose(stock(truth={M: {"2001-2013": 0.2, "2014-": 0.45}}), **NOTHING | {"peels": 5})
    assert results.summaries["diagnose"]["mohn_rho"] > 0.2
    assert "warning" in levels(results, "retrospective") & levels(results, "residuals")


def test_a_failed_refit_is_counted_and_shown():
    # Without integrating over the deviations, their sd runs to 0 when no data hold it up.
    changes = {f"data.{name}": "remove" for name in ("cpue", "lengths", "settlement")}
    changes["recruitment.deviations.sd.fixed"] = False
    results = diagnose(stock({"sensitivities": {"hopeless": changes}}), **NOTHING)
    assert results.summaries["diagnose"]["failed_refits"] == 1
    assert results.tables["refits"].problem.item()
    assert not results.tables["sensitivities"].query("run == 'hopeless'").converged.any()


def test_impossible_requests_are_all_refused_before_any_work():
    model = stock({"sensitivities": {"typo": {"data.cpeu.weight": 2}}, "diagnostics": {"jiters": 2}})
    with pytest.raises(InputError) as error:
        diagnose(model, peels=30, profiles=["depletoin", {"of": M, "range": [-1, 1]}], progress=pytest.fail)
    for words in ("at most 18", "mean 'depletion'", "mean 'cpue'", "mean 'jitters'", "must lie between"):
        assert words in str(error.value)


def test_a_fit_of_other_data_is_refused(everything):
    with pytest.raises(InputError, match="not a fit of this model"):
        diagnose(stock(seed=2), everything[0])


def test_the_command_keeps_earlier_analyses_and_check_sees_their_settings(everything, tmp_path, capsys):
    from instar import write_results

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, words), "--json"])
        return stop.value.code, json.loads(capsys.readouterr().out)

    for name, text in everything[0].inputs.items():
        (tmp_path / name).write_text(text, "utf-8")
    model, out = tmp_path / "model.toml", tmp_path / "out"
    write_results(everything[0], out)
    status, answer = run("diagnose", model, "-o", out, "--peels", 2, "--jitters", 0, "--profile", "none")
    assert (status, answer["analyses"]["retrospective"]["figures"]["peels"]) == (0, 2)
    assert "bootstrap" in load_results(out).tables
    page = (out / "report.html").read_text("utf-8")
    assert "Parametric bootstrap" in page and "<b>cpue" not in page
    model.write_text(model.read_text("utf-8") + "\n[diagnostics]\npeels = 99\n", "utf-8")
    status, answer = run("check", model)
    assert status == 2 and "diagnostics.peels" in answer["error"]
