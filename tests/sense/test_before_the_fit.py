"""Biology in the wrong units, and an error that would pin the fit to one row."""

from pathlib import Path

import pandas as pd
import pytest

from instar import load_model

CLEAN = Path(__file__).parent / "faults" / "growth-steps-ratchet"


@pytest.mark.parametrize(
    ("key", "value", "place"),
    [
        ("population.natural_mortality", 20, "natural_mortality"),
        ("population.maturity.size_50", 750, "maturity"),
        ("population.maturity.size_50", 7.5, "maturity"),
        ("fleets.pots.minimum_size", 7, "minimum_size"),
        ("growth.increment.asymptotic_size", 11, "growth"),
        ("growth.spread.cv", 30, "growth"),
    ],
)
def test_biology_in_the_wrong_units_is_named(key, value, place):
    (warning,) = load_model(CLEAN).changed({"format": 2, "data": None, key: value}).warnings
    assert warning.name == "impossible-biology" and place in warning.place


@pytest.mark.parametrize("column", ["cv", "sd"])
def test_one_error_that_is_next_to_nothing_is_named(column):
    fishery = pd.read_csv(CLEAN / "fishery.csv").assign(**{column: [1e-5] + [0.15] * 19})
    model = load_model(CLEAN).changed({"format": 2, "data.cpue.sd": None}, {"fishery.csv": fishery})
    assert [warning.name for warning in model.warnings] == ["over-precise"]


def test_one_cv_in_percent_is_named():
    fishery = pd.read_csv(CLEAN / "fishery.csv").assign(cv=[2] + [0.02] * 19)
    model = load_model(CLEAN).changed({"format": 2, "data.cpue.sd": None}, {"fishery.csv": fishery})
    assert [warning.name for warning in model.warnings] == ["cv-in-percent"]


def test_a_column_of_errors_is_not_overruled_in_silence_and_kilograms_are_not_offered_as_weights():
    fishery = pd.read_csv(CLEAN / "fishery.csv").assign(CV=0.3, weights=120)
    (note,) = load_model(CLEAN).changed({"format": 2}, {"fishery.csv": fishery}).notes
    assert "not the column 'CV'" in note.message
