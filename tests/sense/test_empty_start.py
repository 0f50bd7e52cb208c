"""A stock that starts empty is blamed on what emptied it."""

from pathlib import Path

import pytest
from model.small_stock import stock

from instar import InputError, load_model

FAULTS = Path(__file__).parent / "faults"
RELATION = {"recruitment.relation": {"form": "beverton_holt", "steepness": 0.25}, "fleets.pots.rate": 0.1}


def test_an_initial_rate_that_the_relation_cannot_sustain_is_named():
    with pytest.raises(InputError, match=r"initial\.rates\.pots.*stock-recruit relation cannot sustain"):
        load_model(FAULTS / "crashed-start-wrong-hint")


def test_one_area_that_starts_empty_is_named():
    initial = {"form": "fished", "rates": {"pots": {"north": 0.0, "south": 0.5}}}
    (note,) = stock(RELATION | {"population.areas": ["north", "south"], "initial": initial}).notes
    assert "initial.rates.pots" in note.place and "south" in note.message


def test_empty_initial_numbers_are_named():
    with pytest.raises(InputError, match=r"initial\.numbers.*all 0"):
        stock(RELATION | {"initial": {"form": "free", "numbers": 0}})
