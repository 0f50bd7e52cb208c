"""The lobster example: the whole model of Breen, Starr and Bentley."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import instar
from instar.inference.fitter import Fitter
from instar.inference.fitting import reopen
from instar.inference.objective import Objective
from instar.model import compiled
from instar.model.quantities.nodes import evaluate

EXAMPLE = Path(instar.__file__).parent / "examples" / "lobster"
TRUTH = pd.read_csv(EXAMPLE / "true_values.csv").set_index("name")["value"].to_dict()


@pytest.fixture(scope="module")
def model():
    return instar.load_model(EXAMPLE)


@pytest.fixture(scope="module")
def results(model):
    return instar.fit(model)


def test_the_objective_is_that_of_the_tmb_version(model):
    # From benchmarks/gradient.py, which runs benchmarks/lobster.cpp at the true values.
    assert model.run(TRUTH).objective() == pytest.approx(-9297.327244753, abs=1e-8)


def test_the_gradient_agrees_with_differences_of_the_uncompiled_objective(model):
    theta = model.parameters.theta(TRUTH)
    value, gradient = Objective(model.engine)(theta)
    steps = np.diag(1e-6 * np.where(theta < 1, 1, abs(theta)))
    objective = model.engine.objective
    differences = [(objective(theta + h) - objective(theta - h)) / (2 * h.sum()) for h in steps]
    assert value == pytest.approx(objective(theta), rel=1e-13)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4)


def test_data_without_noise_return_the_true_parameters(model):
    # Priors and the density of the deviations pull away from the truth by design, so they get no weight.
    changes = {"population.natural_mortality.prior.weight": 0.0, "recruitment.deviations.weight": 0.0}
    exact = model.changed(changes).simulate(TRUTH, noise=False)
    # The spread of tags depends on the parameters too, and errors of exactly zero say that it is small.
    tags = exact.resolved()[1]["simulated_tags_2.csv"].to_frame().assign(sd=2.0)
    exact = exact.changed({}, {"simulated_tags_2.csv": tags})
    fitted = instar.fit(exact)
    estimates = fitted.tables["parameters"].set_index("name")["estimate"]
    assert fitted.summaries["fit"]["converged"]
    assert "without noise" in fitted.summaries["fit"]["simulated"]
    np.testing.assert_allclose(estimates[list(TRUTH)], list(TRUTH.values()), rtol=1e-6, atol=1e-6)


def test_the_fit_converges(results):
    summary = results.summaries["fit"]
    assert summary["converged"] and summary["max_gradient"] < 1e-6 and summary["n_parameters"] == len(TRUTH)


def test_the_likelihood_that_made_the_data_finds_the_truth_within_its_errors(model):
    # The example's own robust normal misses the selectivity of small females by 5 standard errors.
    fitted = instar.fit(model.changed({"data.lengths.likelihood": "multinomial"}))
    table = fitted.tables["parameters"].set_index("name").loc[list(TRUTH)]
    assert (abs(table["estimate"] - pd.Series(TRUTH)) / table["se"]).max() < 4


def test_contributions_add_up_to_the_objective(results):
    components = results.tables["likelihood"].set_index("component")["value"]
    assert components.sum() == pytest.approx(results.summaries["fit"]["objective"], rel=1e-12)
    rows = pd.concat([results.tables[name] for name in ("observations", "compositions", "tags")])
    by_data = rows.groupby("data")["contribution"].sum()
    assert set(by_data.index) == {"cpue", "lengths", "tags", "settlement"}
    np.testing.assert_allclose(by_data, components[by_data.index], rtol=1e-12)


def test_standard_errors_of_series_are_those_of_the_delta_method(results):
    saved = reopen(results)

    def biomass(theta):
        return saved.model.engine.run(theta).series()["spawning_biomass"][:-1, 0]

    steps = 1e-6 * np.eye(len(saved.theta))
    slopes = np.array([(biomass(saved.theta + h) - biomass(saved.theta - h)) / 2e-6 for h in steps]).T
    reported = results.tables["quantities"].query("quantity == 'spawning_biomass'")
    np.testing.assert_allclose(reported["estimate"], biomass(saved.theta), rtol=1e-10)
    np.testing.assert_allclose(
        reported["se"], np.sqrt(np.diag(slopes @ saved.covariance @ slopes.T)), rtol=1e-5
    )


def test_numbers_are_conserved(model):
    history = model.run(TRUTH).history
    seasons, survival = (0, 1), np.exp(-TRUTH["population.natural_mortality"] / 2)
    killed = sum(history.caught(fleet, "dead", seasons) for fleet in ("legal", "illegal")).sum((2, 3, 4))
    expected = history.start.sum((1, 2, 3))
    for season in seasons:
        expected = (expected + history.recruits().ravel() / 2 - killed[:, season]) * survival
    np.testing.assert_allclose(history.start.sum((1, 2, 3))[1:], expected[:-1], rtol=1e-12)


def test_the_catches_are_taken_exactly(model):
    history, given = model.run(TRUTH).history, pd.read_csv(EXAMPLE / "catch.csv")
    np.testing.assert_allclose(
        history.catch_weight("legal")[:-1].ravel(), given.commercial + given.recreational
    )
    np.testing.assert_allclose(history.catch_weight("illegal")[:-1].ravel(), given.illegal)


def test_the_unfished_start_stays_put(model):
    quiet = {"fleets.legal.catch.multiplier": 0.0, "fleets.illegal.catch.multiplier": 0.0, "data": {}}
    numbers = model.changed(quiet | {"recruitment.deviations": None}).run().history.start
    np.testing.assert_allclose(numbers[-1], numbers[0], rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("name", ["cpue", "lengths", "tags", "settlement"])
def test_changing_any_one_observation_changes_the_objective(model, name):
    run = model.run(TRUTH)
    term = model.engine.data[name]
    before = run.term(name).cost(run.history).sum()
    for position in range(term.observed.size):
        observed = term.observed.copy()
        observed.flat[position] += 0.0137
        changed = model.engine.with_data(name, observed=observed).data[name]
        assert abs(evaluate(changed, run.values).cost(run.history).sum() - before) > 1e-9, position


def test_several_threads_can_share_a_compiled_model(model):
    objective, theta, values = Objective(model.engine), model.parameters.start, []
    threads = [
        threading.Thread(target=lambda: values.extend(objective(theta)[0] for _ in range(300)), daemon=True)
        for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(120)  # Only so that a deadlock fails, and does not hang.
    assert values == [objective(theta)[0]] * 1200


def test_editing_numbers_needs_no_new_compilation(model, results):
    before = compiled.compilations()
    changes = {
        "data.cpue.weight": 2,
        "growth.spread.sd": 2.2,
        "population.natural_mortality.fixed": True,
        "population.natural_mortality.prior.sd": 0.1,
        "recruitment.deviations.phase": 2,
        "fleets.legal.minimum_size.male": 55,
    }
    edited = model.changed(changes)
    mode = Fitter(edited).fit(Objective(edited.engine))
    assert compiled.compilations() == before
    assert mode.point.value == pytest.approx(edited.engine.objective(mode.theta), rel=1e-12)
    assert mode.point.value != pytest.approx(results.summaries["fit"]["objective"])


def test_a_saved_fit_reopens_without_its_files(results, tmp_path):
    from instar.results import save_results

    save_results(results, tmp_path)
    saved = reopen(instar.load_results(tmp_path))
    assert saved.model.engine.objective(saved.theta) == pytest.approx(
        results.summaries["fit"]["objective"], rel=1e-13
    )


def test_a_saved_fit_that_does_not_match_its_model_is_refused(results):
    edited = results.inputs | {"model.toml": results.inputs["model.toml"].replace("9999", "999")}
    with pytest.raises(instar.InputError, match="does not match"):
        reopen(instar.Results(results.title, results.summaries, results.tables, results.arrays, edited))
