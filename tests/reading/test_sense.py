"""Figures that can be read but make no sense get a warning, and sensible ones get none."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading.stock_files import CATCH, CPUE, INDEX, LANDINGS, LENGTHS, by_year, from_frame, from_text, warned

import instar
from instar.data_poor.csa_input import CatchSurveySettings, read_series
from instar.gmacs.importer import convert
from instar.inputs.problems import Problems
from instar.inputs.tables import parse_table
from instar.inputs.warning_names import WarningName

ROOT = Path(__file__).parents[2]
SMALL = {"fleets.pots.catch.multiplier": 1e-4}
NORMAL = {"data.cpue.likelihood": "normal"}
OWN_ERRORS = {"data.cpue.cv": None}


def times(values, factor, *positions):
    return [value * (factor if at in positions else 1) for at, value in enumerate(values)]


@pytest.mark.parametrize(
    ("catch", "names"),
    [
        (times(CATCH, 10, 3), ["far-from-neighbours"]),
        (times(CATCH, 0.1, 3), ["far-from-neighbours"]),
        (times(CATCH, 1000, 0), ["far-from-neighbours"]),
        (times(CATCH, 0.001, 7), ["far-from-neighbours"]),
        (times(CATCH, 1000, 4, 5, 6, 7), ["mixed-units"]),
        (times(CATCH, 2205, 0, 1, 2, 3), ["mixed-units"]),
        ([100] * 4 + [100_000] * 4, ["mixed-units"]),
        ([3, 0.2, 9000, 0.5, 40, 2, 0.1, 6], ["far-from-neighbours"]),
        ([*CATCH[:7], 9999], ["missing-value-code"]),
        ([5000, 5200, 999, 5100, 5600, 5500, 5300, 5000], ["missing-value-code"]),
        ([900, 950, 999, 1020, 980, 940, 900, 870], []),
        ([0.1, 2, 5, 6, 7, 6, 6, 0.3], []),
        ([4, 5, 0, 0, 0.0001, 6, 6, 5], []),
        ([4, 5, 6, 5, 4, 0.004, 0.004, 0.04], []),
        ([3, 0.2, 9, 0.5, 40, 2, 0.1, 6], []),
    ],
)
def test_catches(tmp_path, catch, names):
    assert warned(from_text(tmp_path, by_year(catch=catch), LANDINGS, SMALL)) == names


@pytest.mark.parametrize(
    ("columns", "changes", "names"),
    [
        ({"cpue": times(CPUE, 0.1, 7)}, {}, ["far-from-neighbours"]),
        ({"cpue": times(CPUE, 100, 0, 1, 2, 3)}, {}, ["mixed-units"]),
        ({"cpue": [99, *CPUE[1:]]}, {}, ["missing-value-code"]),
        ({"cpue": [-99, *CPUE[1:]]}, NORMAL, ["missing-value-code"]),
        ({"cv": [15] * 8}, OWN_ERRORS, ["cv-in-percent"]),
        ({"cv": [0.15] * 7 + [12]}, OWN_ERRORS, ["cv-in-percent"]),
        ({"cv": [0.15] * 7 + [999]}, OWN_ERRORS, ["missing-value-code"]),
        ({}, {"data.cpue.cv": 20}, ["cv-in-percent"]),
        ({"cv": [0.3, 1.1, 0.9, 0.4, 0.2, 0.6, 1.6, 0.5]}, OWN_ERRORS, []),
        ({"sd": [0.05 * value for value in CPUE]}, OWN_ERRORS, ["sd-scale"]),
        ({"cpue": [1000 * v for v in CPUE]}, OWN_ERRORS | NORMAL | {"data.cpue.sd": 0.2}, ["sd-scale"]),
        ({"Units": ["kg/pot"] * 4 + ["lb/pot"] * 4}, {}, ["mixed-units"]),
        ({"unit": ["A", "B"] * 4, "gear": ["T", "G"] * 4}, {}, []),
    ],
)  # fmt: skip
def test_indices(tmp_path, columns, changes, names):
    assert warned(from_text(tmp_path, by_year(**{"cpue": CPUE} | columns), INDEX, changes)) == names


def test_a_negative_code_is_refused_with_the_cure(tmp_path):
    with pytest.raises(instar.InputError, match=r"found '-999'.*missing value, write NA"):
        from_text(tmp_path, by_year(cpue=[-999, *CPUE[1:]]), INDEX)


@pytest.mark.parametrize(
    ("text", "changes", "names"),
    [
        (by_year(**{"Catch (kg)": CATCH}), {"fleets.pots.catch.column": "Catch (kg)"}, ["mixed-units"]),
        (by_year(**{"Catch (kg)": CATCH}), {"units": {"weight": "kg"}}, []),
        (by_year(**{"Catch (kg)": CATCH}), {"fleets.pots.catch.column": "Catch (kg)"} | SMALL, []),
        (by_year(catch=CATCH, unit=["lbs"] * 8), {}, ["mixed-units"]),
        (by_year(catch=CATCH, unit=["t", "Tonnes"] * 4), {}, []),
        (by_year(catch=CATCH).replace("\n", "\n,(kg)\n", 1), {}, ["mixed-units"]),
        (
            by_year(a_t=CATCH, b_kg=CATCH),
            {"fleets.pots.catch.column": ["a_t", "b_kg"]} | SMALL,
            ["mixed-units"],
        ),
    ],
)
def test_units_of_catch(tmp_path, text, changes, names):
    assert warned(from_text(tmp_path, text, LANDINGS, changes)) == names


def test_a_table_of_fixed_values(tmp_path):
    limits = {"fleets.pots.minimum_size": {"table": "t.csv"}}
    assert warned(from_text(tmp_path, by_year(value=times([54] * 8, 0.1, 4)), limits)) == [
        "far-from-neighbours"
    ]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("year,<45,45,50+\n2001,0.2,0.3,0.5\n2002,20,30,40\n", "sample-size"),
        ("year,<45,45,50+\n2001,20.5,29.5,50\n2002,20,30,50\n", "sample-size"),
        ("year,<45,45,50+\n2001,200000,300000,500000\n", "sample-size"),
        ("year,<45,45,50+\n2001,2,999,5\n2002,20,30,40\n", "missing-value-code"),
        ("year,Neff,<45,45,50+\n2001,12,20,30,50\n", "unused-column"),
        ("year,<45,45,55+\n2001,5,3,50\n", "missing-class"),
        ("year,<45,45,50+,NA\n2001,5,3,50,4\n", "missing-class"),
        ("year,size,count\n2001,41,5\n2001,46,7\n2002,4.1,2\n2002,4.6,3\n", "mixed-units"),
    ],
)
def test_compositions(tmp_path, text, name):
    assert warned(from_text(tmp_path, text, LENGTHS)) == [name]


def test_a_size_limit_is_not_a_minus_group(tmp_path):
    landed = {"fleets.pots.minimum_size": 60, "data.lengths.part": "retained"}
    assert not from_text(tmp_path, "year,60,65,70,75\n2001,90,60,30,40\n", LENGTHS, landed).notes


def test_nothing_senseless_in_a_data_frame_is_fatal():
    frame = pd.DataFrame(
        {"year": range(2001, 2009), "cpue": times(CPUE, 1e3, 2), "cv": 15, "weight": np.arange(50, 58)}
    )
    assert set(warned(from_frame(frame, INDEX, OWN_ERRORS))) == {
        "cv-in-percent",
        "far-from-neighbours",
        "unnamed-weight",
    }


@pytest.mark.parametrize("how", ["whole", "with headers", "one part", "sorted", "not at all", "only sorted"])
def test_rows_pasted_twice(how):
    sizes = np.random.default_rng(1).normal(80, 9, 400).round().tolist()
    again = {"whole": sizes, "with headers": sizes, "sorted": sizes, "one part": sizes[100:130]}.get(how, [])
    cells = sorted(sizes + again) if "sorted" in how else sizes + again
    rows = [f"2001,{cell}" for cell in cells]
    rows[400:400] = ["year,length"] * (how == "with headers")
    notes = parse_table("\n".join(["year,length", *rows]), "t.csv").notes
    assert [getattr(note, "name", "") for note in notes].count(WarningName.PASTED_TWICE) == bool(again)


def test_the_examples_get_no_warning():
    for file in Path(instar.__file__).parent.glob("examples/*/model.toml"):
        assert not instar.load_model(file).warnings, file


def test_the_real_cases_get_no_warning(cases):
    for name in ("abalone-block12", "casal-length-projection", "rock-lobster-cra3"):
        assert not instar.load_model(ROOT / "validation" / "models" / f"{name}.toml").warnings
    # Bristol Bay's bycatch samples really are sparse, and are fitted by the robust normal.
    for name, expected in (("bbrkc", {"sparse-bins"}), ("smbkc", set())):
        assert {
            each.name for each in convert(cases / name / "gmacs" / "gmacs.dat").model.warnings
        } == expected


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({}, True),
        ({"likelihood": {"form": "robust_normal", "variance_from": "predicted"}}, True),
        ({"tail_compression": 0.05}, False),
        ({"likelihood": "multinomial"}, False),
    ],
)
def test_sparse_bins_are_warned_of_until_they_are_cured(settings, warned):
    changes = {f"data.lengths.{name}": value for name, value in settings.items()}
    model = instar.load_model(Path(instar.__file__).parent / "examples" / "lobster").changed(changes)
    assert any(getattr(note, "name", "") == "sparse-bins" for note in model.notes) == warned


def test_every_warning_is_in_the_manual():
    manual = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    assert all(f"| `{name}` |" in manual for name in WarningName)


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({}, []),
        ({"years_at_liberty": 365}, ["mixed-units"]),
        ({"recapture_size": [4.9, *range(46, 57)]}, ["impossible-growth"]),
        ({"recapture_size": range(35, 47)}, ["impossible-growth"]),
        ({"count": range(1, 13)}, ["unused-column"]),
    ],
)
def test_tags(columns, names):
    tags = {"release_size": range(40, 52), "recapture_size": range(45, 57), "years_at_liberty": 1} | columns
    assert (
        warned(from_frame(pd.DataFrame(tags), {"data.tags": {"type": "tag_increments", "table": "t.csv"}}))
        == names
    )


def test_maturity_as_proportions():
    frame = pd.DataFrame({"size": [40, 50, 60], "examined": 20, "mature": [0.1, 0.5, 1]})
    data = {"population.maturity": 0.5, "data.mature": {"type": "maturity", "table": "t.csv"}}
    assert warned(from_frame(frame, data)) == ["sample-size"]
    assert not from_frame(frame.assign(mature=[0, 1, 1]), data).notes


def test_a_catch_survey_table_gets_the_same_warnings():
    table = parse_table(
        by_year(recruits=[999, *CPUE[1:]], post_recruits=CPUE, catch=times(CATCH, 1e3, 2)), "t.csv"
    )
    problems = Problems()
    read_series(table, CatchSurveySettings(natural_mortality=0.2, catch_timing=0.5), False, problems)
    assert [note.name for note in problems.notes] == ["missing-value-code", "far-from-neighbours"]
