"""A last year that follows the data, and ranges that follow the last year."""

import numpy as np
import pandas as pd
import pytest
from diagnostics.made_up_stock import design

from instar import InputError, Model
from instar.model.years import year_ranges

RAMP = {"sd": 0.3, "bias_correction": True}


def catches(last, **more):
    return pd.DataFrame({"year": np.arange(2001, last + 1), "catch": 30.0, **more})


def following(tables=None, changes=None):
    return design().changed({"years.last": "data"} | (changes or {}), tables)


@pytest.mark.parametrize(
    ("text", "ranges"),
    [
        ("last", [(2020, 2020)]),
        ("last-4 to last", [(2016, 2020)]),
        ("1990-last-2, last+1", [(1990, 2018), (2021, 2021)]),
        ("last-3-", [(2017, np.inf)]),
        ("last-2030", [(2020, 2030)]),
        ("blast", None),
    ],
)
def test_ranges_are_relative_to_the_last_year(text, ranges):
    assert year_ranges(text, 2020) == ranges


@pytest.mark.parametrize(
    ("key", "relative", "literal"),
    [
        ("recruitment.deviations.years", "2003 to last-2", "2003-2018"),
        ("data.cpue.years", "last-9 to last-1", "2011-2019"),
        (
            "population.natural_mortality",
            {"last-4 to last": 0.4, "otherwise": 0.2},
            {"2016-2020": 0.4, "otherwise": 0.2},
        ),
        (
            "recruitment.deviations",
            RAMP | {"bias_ramp": [2001, 2005, "last-4", "last"]},
            RAMP | {"bias_ramp": [2001, 2005, 2016, 2020]},
        ),
    ],
)
def test_a_relative_range_gives_the_model_of_the_years_written_out(key, relative, literal):
    one, other = (design({key: each}) for each in (relative, literal))
    assert one.run().objective() == other.run().objective() != design().run().objective()
    assert len(one.parameters) == len(other.parameters)


def test_the_last_year_follows_new_rows_and_is_saved_as_a_number():
    model = following()
    longer = model.changed({}, {"catch": catches(2022)})
    assert (model.grid.last_year, longer.grid.last_year) == (2020, 2022)
    assert "the last year is 2022, from the rows of fleets.pots.catch" in str(longer.notes[0])
    assert Model.from_files(longer.files()).document["years"]["last"] == 2022


def test_a_survey_may_run_a_year_ahead_and_more_than_that_asks_for_catches():
    def survey(last):
        return {"cpue": pd.DataFrame({"year": np.arange(2001, last + 1), "value": 1.0})}

    without_settlement = {"data.settlement": "remove", "data.cpue.at": "start"}
    assert following(survey(2021), without_settlement).grid.last_year == 2020
    with pytest.raises(InputError, match="no catch for 2021"):
        following(survey(2022), without_settlement)


def test_a_mistyped_year_is_not_followed():
    table = pd.concat([catches(2020), pd.DataFrame({"year": [2201], "catch": 30.0})])
    with pytest.raises(InputError, match=r"fleets\.pots\.catch has the year 2201"):
        following({"catch": table}, {"fleets.pots.catch.missing": "zero"})


def test_empty_rows_for_years_to_come_are_not_taken_for_years_without_catch():
    table = catches(2023).assign(catch=lambda rows: rows["catch"].where(rows["year"] <= 2020))
    with pytest.raises(InputError, match="can use 2001 to 2020"):
        following({"catch": table}, {"fleets.pots.catch.missing": "zero"})
