import csv
import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from instar.inputs import layout, text
from instar.inputs.problems import InputError, Problems
from instar.inputs.size_classes import header_classes
from instar.inputs.tables import Table, parse_table, read_table, report_duplicates

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def size_headers(table):
    return {column: each.lower for column, each in header_classes(table).items()}


def column(cells, separator=","):
    return parse_table(f"id{separator}x\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells), "t.csv")


def read(reader, *arguments, **options):
    """What a reader returns, and its complaints as text."""
    problems = Problems()
    values = reader(*arguments, problems, **options)
    try:
        problems.raise_if_any()
    except InputError as error:
        return values, str(error)
    return values, ""


@pytest.mark.parametrize(
    "content",
    [
        "year,catch\n1998,1.5\n1999,1200\n",
        "\ufeff Year , CATCH \r\n1998 , 1.5\r\n\r\n1999, 1200",
        "year;catch\n1998;1,5\n1999;1.200\n",
        "year\tcatch\n1998/99\t1,5\n1999-2000\t1\u00a0200\n",
        "sep=;\nyear;catch\n1998;1.5\n1999;1'200\n",
        'Catch of lobster,,\n,,\nyear,catch,\n1998.0,1.5,\n1999.0,"1,200",\n,,\n',
        "Catch, in tonnes\nyear;catch\n1998;1,5\n1999;1200,0\n",
        "Catch, in tonnes\n\nyear,catch\n1998,1.5\n1999,1200\n",
        "# from logbooks, checked\nyear,catch\n1998,1.5\n# a gap\n1999,1.2e3\n\nSource: the ministry\n",
        '"","year","catch"\n"1",1998,1.5\n"2",1999,1200\n',
        '"year" "catch"\n"1" 1998 1.5\n"2" 1999 1200\n',
        "year  catch\n1998    1.5\n1999   1200\n",
        "year,catch,remark\n1998,1.5,low; late\n1999,1200,high; early\n",
        'year,catch,remark\n1998,1.5,"two\nlines"\n1999,1200,\n',
    ],
)
def test_files_as_people_save_them_give_the_clean_result(content):
    table, problems = parse_table(content, "t.csv"), Problems()
    assert table.years("year", problems).tolist() == [1998, 1999]
    assert table.numbers("catch", problems).tolist() == [1.5, 1200]
    assert not problems


@pytest.mark.parametrize(
    "content",
    ["catch\nNA\nNA\n1.5\n", "Lobster\ncatch\nNA\n.\n1,5\n", "year,catch\n\nNA,NA\nNA,NA\n1998,1.5\n"],
)
def test_leading_rows_of_missing_values_are_not_the_header(content):
    table = parse_table(content, "t.csv")
    np.testing.assert_array_equal(table.numbers("catch", Problems()), [np.nan, np.nan, 1.5])


@seeded
@given(
    values=st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    style=st.sampled_from([",.", ";,", "\t,", "\t.", ";.", "|."]),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "utf-32"]),
    title=st.sampled_from([[], [["Captures à Sète"]], [["Survey"], [], ["Draft, do not cite"]]]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_mix_of_conventions_reads_alike(
    tmp_path_factory, values, style, grouped, encoding, title, ending
):
    separator, mark = style
    swap = str.maketrans(",.", ".,") if mark == "," else {}
    rows = [["Île d'Yeu", f"{value / 100:{',' * grouped}.2f}".translate(swap)] for value in values]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator=ending).writerows(
        [*title, ["Área", "X (t)"], *rows]
    )
    path = tmp_path_factory.getbasetemp() / "côte est.csv"
    path.write_bytes(stream.getvalue().encode(encoding))
    table = read_table(path)
    assert table.numbers("x_t", Problems()).tolist() == [value / 100 for value in values]
    assert table.texts("área") == ["Île d'Yeu"] * len(values)
    assert table.lines[0] == len(title) + 2


labels = st.text(st.sampled_from("ab é=+-@'\",;#\t1"), max_size=6)


@seeded
@given(st.lists(st.tuples(labels, st.floats(allow_infinity=False)), min_size=1, max_size=6), st.booleans())
@example([("1,2", 1.234)], False)
def test_clean_csv_reads_back_exactly_and_holds_no_formula(rows, alone):
    frame = pd.DataFrame(rows, columns=["name", "value"])
    table = Table.from_frame(frame[["value"]] if alone else frame, "frame")
    again = parse_table(table.to_csv(), "saved.csv", saved=True)
    np.testing.assert_array_equal(again.numbers("value", Problems()), frame["value"])
    if not alone:
        assert again.texts("name") == table.texts("name")
        for cell in [row[0] for row in csv.reader(io.StringIO(table.to_csv()))]:
            assert not cell.startswith(("=", "+", "-", "@")) or float(cell)


@seeded
@given(st.text(st.sampled_from('ab1209 ,;.\t\n\n"#-'), max_size=60))
def test_no_text_crashes_the_reader(content):
    try:
        table = parse_table(content, "t.csv")
    except InputError as error:
        assert "t.csv" in str(error)
        return
    for name in table.columns:
        for reader in (table.numbers, table.years, table.dates):
            assert len(reader(name, Problems())) == len(table)


@pytest.mark.parametrize(
    ("cells", "separator", "complaint"),
    [
        (["1.234", "5"], ";", "could be 1.234 or 1234"),
        (["1,234", "5"], "\t", "could be 1234 or 1.234"),
        (
            ["1.5", "2.5", "3,5"],
            ";",
            "row 4, column 'x': found '3,5', but expected a number with a decimal point",
        ),
        (["1", "inf"], ",", "found 'inf'"),
        (["1", "1_000"], ",", "found '1_000'"),
        (["1", "#DIV/0!"], ",", "spreadsheet's error"),
        (["1", "-"], ",", "Write 0 for none"),
        (["1", "NA"], ",", "a number is needed"),
    ],
)
def test_doubtful_numbers_are_refused(cells, separator, complaint):
    values, said = read(column(cells, separator).numbers, "x")
    assert complaint in said
    assert np.isnan(values).sum() == 1


def test_a_likely_reading_is_said_aloud_and_a_stated_mark_settles_it(tmp_path):
    problems = Problems()
    assert column(["1,234"]).numbers("x", problems) == [1234]
    assert "'1,234' was read as 1234" in str(problems.notes[0])
    (tmp_path / "t.csv").write_text("a;x\n1;1.234\n")
    assert read_table(tmp_path / "t.csv", decimal=",").numbers("x", problems) == [1234]
    assert read_table(tmp_path / "t.csv", decimal=".").numbers("x", problems) == [1.234]


def test_one_column_with_decimal_commas():
    assert parse_table("Lengths\nlength\n30,5\n31\n", "t").numbers("length", Problems()).tolist() == [
        30.5,
        31,
    ]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "empty"),
        ("1998,5\n1999,6\n", "expected a row of headers"),
        ("year,catch\n1998,1,5\n1999,2\n", "row 2: found 3 cells, but the header has 2"),
        ("class,value\n1,2,5\n2,3,5\n", "found 3 cells"),
        ("Catch,year,catch \n1,2,3\n", "have the same name"),
        ('year,catch,remark\n1998,1,"open\n1999,2,x\n', "row 2: a quote"),
    ],
)
def test_broken_layouts_are_refused(content, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_table(content, "t.csv")


def test_mistakes_name_their_place_and_long_runs_are_summarised():
    table = parse_table("Title\n\nYear,SD\n" + "".join(f"{1990 + row},-1\n" for row in range(30)), "cpue.csv")
    said = read(table.numbers, "sd", positive=True)[1].splitlines()
    assert said[0] == "cpue.csv, row 4, column 'SD': found '-1', but expected a number above 0."
    assert said[-1].endswith("25 more cells have the same mistake, from row 9 to row 33.")
    assert read(table.numbers, "yaer")[1] == "cpue.csv: there is no column 'yaer'. Did you mean 'Year'?"


def test_rules_on_numbers_and_years():
    values, said = read(column(["1", "2.5", "9", ""]).numbers, "x", maximum=5, whole=True, missing_ok=True)
    np.testing.assert_array_equal(values, [1, np.nan, np.nan, np.nan])
    assert len(said.splitlines()) == 2
    years = column(["1999/00", "1998–99", "1998/2001", "1998.5", "2001-03"]).years("x", Problems())
    assert years.tolist() == [1999, 1998, -1, -1, -1]


def test_dates():
    forms = ["2024-02-01", "2024/2/1", "1 Feb 2024", "February 1, 2024", "20240201", "2024-02-01 10:30:00"]
    assert column(forms).dates("x", Problems()).tolist() == [2024 + 31 / 366] * 6
    assert "day first or month first" in read(column(["01/02/2024"]).dates, "x")[1]
    assert read(column(["01/02/2024"]).dates, "x", day_first=False)[0] == [2024 + 1 / 366]
    assert read(column(["01.02.2024", "13.02.2024"]).dates, "x")[0][0] == 2024 + 31 / 366
    assert "have the day first" in read(column(["13/02/2024", "02/13/2024"]).dates, "x")[1]
    assert np.isnan(column(["30/02/2024", "13/02/24", "45000"]).dates("x", Problems())).all()


def test_labels_and_matching():
    table = column(["1.0", "NA", "Zone A", "01"])
    assert table.texts("x") == ["1", "", "Zone A", "01"]
    assert table.matches("x", [1]).tolist() == [True, False, False, True]
    assert table.matches("x", ["zone-a"]).tolist() == [False, False, True, False]


def test_wide_tables_melt_and_keep_their_places():
    wide = parse_table("Year,30,30.5,X31,L32,33-34,90+,n\n1998,1,2,3,4,5,6,9\n1999,1,x,3,4,5,6,9\n", "lf.csv")
    sizes = size_headers(wide)
    assert list(sizes.values()) == [30, 30.5, 31, 32, 33, 90]
    long = wide.melted(sizes, "size", "count").renamed({"season": "year"})
    assert long.numbers("size", Problems()).tolist() == list(sizes.values()) * 2
    later = long.select(long.matches("season", [1999]))
    assert read(later.numbers, "count")[1].startswith("lf.csv, row 3, column '30.5': found 'x'")
    assert later.place(0, "season") == "lf.csv, row 3, column 'Year'"


def test_ranges_mangled_by_r_are_not_decimals():
    assert list(size_headers(parse_table("y,X30.32,X32.34,X34.36\n1,1,1,1\n", "t")).values()) == [30, 32, 34]
    assert list(size_headers(parse_table("y,X30.5,X31.5,X32.5\n1,1,1,1\n", "t")).values()) == [
        30.5,
        31.5,
        32.5,
    ]
    assert list(size_headers(parse_table("y,X1.5,X2.5,X3.5\n1,1,1,1\n", "t")).values()) == [1.5, 2.5, 3.5]


def test_a_table_cannot_be_changed_through_what_goes_in_or_comes_out():
    values = np.array([0.1 + 0.2, 1 / 3])
    table = column(["1", "2"]).with_columns({"x": values})
    values[0] = table.numbers("x", Problems())[1] = 9
    assert table.to_frame()["x"].tolist() == [0.1 + 0.2, 1 / 3]


def test_duplicates_name_both_rows():
    table = parse_table("year,area\n1998,a\n1998,b\n1998,a\n", "t.csv")
    keys = [table.years("year", Problems()), table.texts("area")]
    said = read(report_duplicates, table, keys, "year and area")[1]
    assert said.startswith("t.csv, row 4: it has the same year and area as row 2.")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [
        ["Tags"],
        [],
        ["When", "Size", 30, 30.5],
        [datetime(2024, 2, 1), 1.234, 1, 2],
        ["2024-03-01", "1,5", 3],
    ]
    path = workbook(tmp_path / "a.xlsx", Tags=rows, Other=[["a", "b"], [1, "=A2+1"]])
    table = read_table(path, sheet="tags")
    assert table.numbers("size", Problems()).tolist() == [1.234, 1.5]
    assert table.dates("when", Problems())[0] == 2024 + 31 / 366
    assert table.place(1, "30.5") == "a.xlsx, sheet 'Tags', row 5, column '30.5'"
    for sheet, complaint in {
        None: "several sheets",
        "Tag": "Did you mean 'Tags'",
        "Other": "no saved value",
    }.items():
        with pytest.raises(InputError, match=complaint):
            read_table(path, sheet=sheet)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match="not an Excel workbook"):
        read_table(tmp_path / "b.xlsx")


def test_limits(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("a,b\n" + "1,2\n" * 20)
    for module, limit in ((layout, "MAX_ROWS"), (text, "MAX_FILE_BYTES")):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="limit"):
            patch.setattr(module, limit, 10)
            read_table(tmp_path / "t.csv")
