"""The crab, abalone and prawn examples, and the nine models of the review. Their fits are in validation/."""

from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from instar import load_model
from instar.examples import example_folder
from instar.inference.biology import curve_table
from instar.inference.fitted import data_tables

VALIDATION = Path(__file__).resolve().parents[2] / "validation"


def check_data_come_from(model, truth):
    assert model.settings.simulated and all(getattr(note, "accepted", "") for note in model.notes)
    assert list(truth) == model.parameters.names
    run = model.run(truth)
    assert run.objective() < model.run().objective()
    for table in data_tables(model, run).values():
        assert 0.5 < table.residual.std() < 1.3


@pytest.mark.parametrize("name", ["crab", "abalone", "prawn"])
def test_an_example_agrees_with_its_true_values(name):
    truth = pd.read_csv(example_folder(name) / "true_values.csv", index_col="name")["value"].to_dict()
    check_data_come_from(load_model(example_folder(name)), truth)


@pytest.mark.parametrize("name", sorted(file.stem for file in VALIDATION.glob("review/*.toml")))
def test_a_model_of_the_review_simulates_its_data(name, monkeypatch):
    monkeypatch.syspath_prepend(VALIDATION)
    check_data_come_from(*import_module("review").simulated(name))


def test_movement_is_among_the_reported_curves():
    model = load_model(example_folder("crab"))
    curve = curve_table(model, model.run()).query("curve == 'movement' and group == 'male'")
    assert set(curve.area) == {"bay to shelf"}
    assert_allclose(curve.value, 0.4 * stats.logistic.cdf(curve["size"], 55, 25 / stats.logistic.ppf(0.95)))
