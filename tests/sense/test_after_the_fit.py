"""What a fit shows of its data. The made-up stock's data have no noise, so the truth is its mode."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from instar import fit, load_model
from instar.inference.fit_sense import judge_data
from instar.inference.fitter import Fitter

FAULTS = Path(__file__).parent / "faults"
CLEAN = FAULTS / "growth-steps-ratchet"


def judged(changes=None, **edits):
    """`edits` give new values for cells of a table, by row and column."""
    tables = {f"{name}.csv": pd.read_csv(CLEAN / f"{name}.csv") for name in ("fishery", "lengths")}
    for name, cells in edits.items():
        for cell, value in cells.items():
            tables[f"{name}.csv"].loc[cell] = value
    model = load_model(CLEAN, tables).changed({"seasons.2.repeat": 1} | (changes or {}))
    return judge_data(model, model.run())


def test_data_that_fit_get_no_warning():
    assert not judged()
    assert not judged({"data.cpue.weight": 0}, fishery={(4, "cpue"): 50.0})


@pytest.mark.parametrize(
    ("edits", "place"),
    [
        ({"fishery": {(4, "cpue"): 3.0}}, "fishery.csv, row 6: data.cpue has 3 "),
        ({"fishery": {(4, "cpue"): 0.3, (9, "cpue"): 0.01}}, "Also far out: fishery.csv, row 6."),
        ({"lengths": {(2, "84"): 999}}, "lengths.csv, row 4: "),
    ],
)
def test_a_gross_residual_is_named_by_file_and_row(edits, place):
    (finding,) = judged(**edits)
    assert finding.name == "gross-residual" and place in finding.message


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"data.cpue.catchability": 1e-5}, "data-not-fitted"),
        ({"fleets.pots.selectivity.size_50.start": 110}, "data-not-fitted"),
        ({"data.cpue.sd": 15}, "no-weight"),
        ({"data.cpue.weight": 1e-4}, "no-weight"),
        ({"data.cpue.sd": 15, "data.cpue.likelihood": "normal"}, "no-weight"),
        ({"data.lengths.weight": 1e-3}, "no-weight"),
        ({"data.cpue.years": "2010"}, "no-weight"),
    ],
)
def test_a_whole_data_set_that_is_missed_or_ignored_is_named(changes, name):
    assert {finding.name for finding in judged(changes)} == {name}


def test_a_missing_value_code_is_a_gross_residual():
    model = load_model(FAULTS / "gross-outlier-unflagged")
    (finding,) = judge_data(model, model.run())
    assert "fishery.csv, row 12: data.cpue has 9999" in finding.message and "of 60" in finding.message


def test_a_stock_that_has_run_off_has_not_converged():
    summary = fit(load_model(FAULTS / "runaway-fit-converged")).summaries["fit"]
    said = " ".join(each["message"] for each in summary["findings"])
    assert not summary["converged"] and "no upper limit" in said and "fishery.csv, row 12" in said


@pytest.mark.parametrize(
    ("decline", "upper", "level"), [(-0.02, 1e8, "error"), (0.012, 1e12, "warning"), (0.05, 1e12, None)]
)
def test_an_index_that_fishing_has_not_lowered_puts_no_limit_on_the_stock(decline, upper, level):
    fishery = pd.read_csv(CLEAN / "fishery.csv").assign(cpue=np.exp(-decline * np.arange(20)))
    changes = {"seasons.2.repeat": 1, "data.lengths": None, "recruitment.mean.bounds": [1e3, upper]}
    changes |= {
        "fleets.pots.selectivity.size_50": 70,
        "fleets.pots.selectivity.width": 10,
        "data.cpue.sd": 0.3,
    }
    model = load_model(CLEAN, {"fishery.csv": fishery}).changed(changes)

    def by_differences(theta):
        above, here, below = (model.engine.objective(theta + step) for step in (1e-4, 0, -1e-4))
        return here, np.array([(above - below) / 2e-4])

    findings = Fitter(model).refit(by_differences, None, None).verdict.findings
    about_the_size = [each.level for each in findings if "tell its size" in each.advice]
    assert about_the_size == ([level] if level else [])
