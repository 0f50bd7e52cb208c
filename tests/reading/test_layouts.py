"""Sheets as people lay them out, in each kind of workbook."""

import re

import pytest
from reading.workbooks import rewrite_member, write_workbook

from instar.inputs import cells
from instar.inputs.problems import InputError, Problems
from instar.inputs.tables import parse_table, read_table

KINDS = pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
BODY = [[1998, 1.5, 7], [1999, 1200, 8], [2000, 3, 9]]
NAMES = ["Year", "Catch", "Boats"]
SHEET = "xl/worksheets/sheet1.xml"
LAYOUTS = {
    "a merged title": ([["Lobster"], NAMES, *BODY], [(1, 1, 1, 3)]),
    "a group over its columns": (
        [["Year", "Fishery"], ["", "Catch", "Boats"], *BODY],
        [(1, 2, 1, 1), (1, 1, 2, 3)],
    ),
    "the same, not merged": ([["Year", "Fishery"], ["", "Catch", "Boats"], *BODY], []),
    "a group alone above": ([["", "Fishery"], NAMES, *BODY], [(1, 1, 2, 3)]),
    "one tall header": ([["", "", "Boats"], ["Year", "Catch"], *BODY], [(1, 2, 3, 3)]),
    "all headers tall": ([NAMES, [], *BODY], [(1, 2, n, n) for n in (1, 2, 3)]),
    "units": ([NAMES, ["", "(t)", "no."], *BODY], []),
    "units for all": ([["Lobster"], [], NAMES, ["yr", "tonnes", "n"], *BODY], []),
    "totals": ([NAMES, *BODY, [], ["Total", 1204.5, 24], ["Mean", 401.5, 8]], []),
    "a remark beside": ([NAMES, [*BODY[0], "", "late start"], *BODY[1:]], []),
    "a footnote": ([NAMES, *BODY, ["* provisional figures"]], []),
    "a margin": (
        [[], ["", "Lobster"], *(["", *row] for row in [NAMES, *BODY]), [], ["", "From the logbooks"]],
        [],
    ),
    "years across": (list(zip(NAMES, *BODY, strict=True)), []),
    "headers again": ([NAMES, BODY[0], NAMES, *BODY[1:]], []),
}


@KINDS
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_table(tmp_path, kind, layout):
    table, problems = read_table(write_workbook(tmp_path / f"a.{kind}", *LAYOUTS[layout])), Problems()
    read = [table.years("year", problems), table.numbers("catch", problems), table.numbers("boats", problems)]
    assert list(map(list, zip(*read, strict=True))) == BODY and not problems


def test_groups_tell_like_columns_apart():
    table = parse_table("Year,CPUE,,Survey,\n,value,cv,value,cv\n1998,1,2,3,4\n1999,1,2,3,4\n", "t.csv")
    assert table.columns == ("year", "cpue_value", "cpue_cv", "survey_value", "survey_cv")


def test_a_mistake_in_a_turned_table_is_placed_in_the_file():
    table = parse_table("year,1998,1999\ncatch,1,x\n", "t.csv")
    assert table.place(1, "catch") == "t.csv, column 3, row 'catch'"


@KINDS
def test_a_merged_label_goes_with_each_row_but_a_merged_figure_does_not(tmp_path, kind):
    rows = [["year", "area", "catch"], [1998, "a", 5], ["", "b", ""], [1999, "a", 6]]
    table = read_table(write_workbook(tmp_path / f"a.{kind}", rows, [(2, 3, 1, 1), (2, 3, 3, 3)]))
    assert table.texts("year") == ["1998", "1998", "1999"] and table.texts("catch") == ["5", "", "6"]


@KINDS
def test_hidden_rows_are_read_with_a_warning(tmp_path, kind):
    table = read_table(write_workbook(tmp_path / f"a.{kind}", [NAMES, *BODY], hidden=[3, 40]))
    (warning,) = table.notes
    assert len(table) == 3 and warning.name == "hidden-rows" and warning.place.endswith("row 3")


@pytest.mark.parametrize(
    ("cell", "recalculate", "value"),
    [
        ('<c r="B2"><f>A2</f><v>0</v></c>', True, None),  # XlsxWriter
        ('<c r="B2" t="str"><f>A2</f></c>', False, None),  # openxlsx
        ('<c r="B2"><f>A2</f><v/></c>', False, None),  # openpyxl
        ('<c r="B2"><f>A2</f><v>0</v></c>', False, "0"),
        ('<c r="B2"><f>A2</f><v>7</v></c>', True, "7"),
        ('<c r="B2" t="str"><f>""</f><v></v></c>', False, ""),
    ],
)
def test_a_formula_needs_a_saved_value(tmp_path, cell, recalculate, value):
    path = write_workbook(tmp_path / "a.xlsx", [NAMES, *BODY])
    rewrite_member(path, SHEET, lambda xml: re.sub(r'<c r="B2".*?</c>', cell, xml))
    setting = '<calcPr fullCalcOnLoad="1"/>' if recalculate else "<calcPr/>"
    rewrite_member(path, "xl/workbook.xml", lambda xml: re.sub(r"<calcPr[^>]*>", setting, xml))
    if value is None:
        with pytest.raises(InputError, match="row 2: a formula has no saved value"):
            read_table(path)
    else:
        assert read_table(path).texts("catch")[0] == value


def test_formulas_and_endless_repeats_in_an_ods_file(tmp_path):
    with pytest.raises(InputError, match="row 2: a formula has no saved value"):
        read_table(write_workbook(tmp_path / "a.ods", [NAMES, [1998, "=1+1", 3]]))
    path = write_workbook(tmp_path / "b.ods", [NAMES, *BODY])
    repeated = '<table:table-row table:number-rows-repeated="99999999">'
    rewrite_member(path, "content.xml", lambda xml: xml.replace("<table:table-row>", repeated))
    with pytest.raises(InputError, match="past the limit"):
        read_table(path)


def test_fishing_years():
    right = [
        "1999/00",
        "FY 1999-2000",
        "1999 to 2000",
        "Season 1999/00",
        "1999*",
        "1999 (prelim.)",
        "199900",
        "99/00",
    ]
    assert {cells.year(text, near=1990) for text in right} == {1999}
    assert cells.year("2001-02-01") == 2001
    wrong = ["99/00", "1999/01", "1999a", "1999-07-15", "1999.5", "Jan 1999", "1999 (2)"]
    assert {cells.year(text) for text in wrong} == {-1}


def test_semicolons_in_remarks_are_not_the_separator_between_a_title_and_a_footnote():
    text = "A stock\nyear,catch,remarks\n2001,5,late; wet\n2002,6,late; wet\nNote: all made up\n"
    assert parse_table(text, "t.csv").has("catch")


def test_a_code_fence_is_skipped_and_rows_keep_their_numbers():
    assert list(parse_table("```csv\nyear,catch\n2001,5\n```\n", "t.csv").lines) == [3]
