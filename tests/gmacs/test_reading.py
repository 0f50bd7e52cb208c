import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gmacs.gmacs_files import write
from gmacs.made_up import VERSION_3, Row, Stock

from instar.gmacs.reading.assessment import read_assessment
from instar.inputs.problems import InputError, Problems


def read(starter):
    return read_assessment(starter, Problems())


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize("case", ["smbkc", "bbrkc"])
def test_published_files_hold_the_same_data_as_their_tidy_tables(cases, case):
    data = read(cases / case / "gmacs").data
    indices = pd.read_csv(cases / case / "expected" / "predicted_indices.csv")
    assert sorted(row.value for row in data.indices) == pytest.approx(sorted(indices.observed), abs=1e-4)
    catches = pd.read_csv(cases / case / "expected" / "predicted_catch.csv")
    read_catches = [row.value for series in data.catches for row in series]
    assert read_catches == pytest.approx(list(catches.observed), abs=1e-4)


@pytest.mark.parametrize(
    ("version", "name"),
    [
        (7, "2.20.00 to 2.20.07"),
        (10, "2.20.08 to 2.20.11"),
        (14, "2.20.12 to 2.20.14"),
        (26, "2.20.15 to 2.20.26"),
        (28, "2.20.27 to 2.20.28"),
        (31, "2.20.29 to 2.20.31a"),
        (32, "2.20.32 to 2.20.32b"),
        (33, "2.20.33 to 2.20.33a"),
        (34, "2.20.34 to 2.20.35"),
        (36, "2.20.35b to 2.20.38"),
        (40, "2.20.40"),
        (45, "2.20.41 to 3.00.00"),
        (VERSION_3, "3.00.01"),
    ],
)
def test_each_layout_is_recognised_and_flat_curves_keep_their_meaning(tmp_path, version, name):
    assessment = read(write(Stock(sexes=2), tmp_path, version, pin=False))
    control = assessment.control
    assert str(assessment.layout) == name
    assert [curve.form for curve in control.selectivity[0]] == [2, 6, 3]
    assert [curve.form for curve in control.retention[1]] == [5, 5, 5]
    assert (control.core.log_mean_recruits.base.initial, control.core.log_mean_recruits.base.phase) == (7, 2)
    assert {row.series for row in assessment.data.indices} == {1, 2}


def test_both_formats_of_the_data_file_give_the_same_rows(tmp_path):
    stock = Stock(shells=2)
    plain, headed = (read(write(stock, tmp_path / str(flag), headed=flag)).data for flag in (False, True))

    def rows(data):
        compositions = [
            replace(row, values=tuple(row.values)) for series in data.compositions for row in series
        ]
        catches = [row for series in data.catches for row in series]
        return [replace(row, place="") for row in catches + data.indices + compositions]

    assert rows(plain) == rows(headed)
    assert plain.environment == headed.environment


def test_the_newer_format_drops_bins_past_the_last_class(tmp_path):
    stock = Stock()
    for row in stock.compositions[0]:
        row += [0.1, 0.2]
    row = read(write(stock, tmp_path, headed=True)).data.compositions[0][0]
    assert (list(row.values), row.dropped) == (stock.compositions[0][0][8:-2], True)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace(" ", "\t").encode().replace(b"comment", b"\x85\x97\xe2\x80 7") + b"\x1a",
        lambda text: text.replace("comment", "\u2028 7 \x0c 8").encode(),
    ],
)
def test_files_are_read_however_they_were_saved(tmp_path, save):
    starter = write(Stock(), tmp_path)
    expected = read(starter)
    for path in list(tmp_path.iterdir()):
        content = save(path.read_text(encoding="utf-8"))
        path.unlink()
        path.with_name(path.name.upper()).write_bytes(content)
    found = read(tmp_path)
    assert found.projection == expected.projection
    assert [row.value for row in found.data.indices] == [row.value for row in expected.data.indices]
    assert found.control.penalties == expected.control.penalties


def test_a_pin_file_is_read_on_the_scale_of_estimation(tmp_path):
    starter = write(Stock(), tmp_path, pin=False)
    other = Stock(extra_cv=Row(0.2))
    other.survey.rows[1].value = 99.0
    write(other, tmp_path / "other")
    control = read_assessment(starter, Problems(), tmp_path / "other" / "gmacs.pin").control
    assert control.selectivity[0][2].parameters[1].base.initial == pytest.approx(99)
    assert control.indices[0].extra_cv.value.base.initial == pytest.approx(0.2)
    np.testing.assert_allclose(control.fishing[1].deviations, other.f_deviations[1])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("a.dat", "2001 2 1 1", "2001 9 1 1", r"a.dat, line 9: catch series 1, season: found '9'.*1 to 4"),
        ("a.dat", "0 3 7 5 6", "0 3 7 5 600000000", "line 8: rows in a catch series.*a count that fits"),
        ("a.dat", "0.5 0.3 #", "0.5 0.4 #", "a.dat, line 5: the shares of M in 2001 add up to 1.1"),
        ("a.dat", "1 1 1 6 #", "1 1 1 1e8 #", "line 1: number of size classes"),
        (
            "a.ctl",
            "105.0",
            "105,0",
            r"a.ctl, line \d+: moulting of males, parameter 1 of 2.*'105,0'.*2.20.32",
        ),
        ("a.ctl", "\n9999", "\n0 9999", "the marker that ends the control file"),
        ("a.prj", "9999", "", "a.prj, line 21: the file ends before the marker"),
        ("gmacs.dat", "a.ctl", "b.ctl", "no file 'b.ctl'.*Did you mean 'a.ctl'"),
        ("gmacs.pin", "7.2", "7.2 7.2", "gmacs.pin: has 1 more values"),
    ],
)
def test_an_error_names_the_file_line_and_field(tmp_path, file, old, new, message):
    starter = write(Stock(), tmp_path)
    edit(tmp_path / file, old, new)
    with pytest.raises(InputError, match=message):
        read(starter)


def test_damaged_files_are_read_or_refused_and_nothing_else(tmp_path):
    starter = write(Stock(sexes=2, maturities=2, growth_data=3), tmp_path)
    texts = {path: path.read_text(encoding="utf-8").split(" ") for path in sorted(tmp_path.iterdir())}
    chance, refused = random.Random(1), 0
    for _ in range(150):
        path, words = chance.choice(list(texts.items()))
        damaged = list(words)
        damaged[chance.randrange(len(words))] = chance.choice(["", "0", "-1", "2", "1e9", "nan", "x", "1 1"])
        path.write_text(" ".join(damaged), encoding="utf-8")
        try:
            read(starter)
        except InputError:
            refused += 1
        path.write_text(" ".join(words), encoding="utf-8")
    assert 30 < refused < 150
