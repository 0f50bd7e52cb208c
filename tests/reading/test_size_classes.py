"""Size classes, from their labels to the bins in which they are fitted. The model's are 30 to 80 by 5."""

from math import inf

import numpy as np
import pandas as pd
import pytest
from reading.ordinary_forms import CLASS_FORMS
from reading.stock_files import LENGTHS, as_saved, from_frame, from_text, warned

from instar import InputError
from instar.data_poor.length_input import read_lengths
from instar.inputs.problems import Problems
from instar.inputs.size_classes import read_classes
from instar.inputs.tables import parse_table
from instar.model.model import Model


def wide(labels, *rows):
    header = ",".join(f'"{label}"' for label in labels)
    rows = rows or [range(3, 3 + len(labels))]
    return f"year,{header}\n" + "".join(
        f"{2001 + i},{','.join(map(str, row))}\n" for i, row in enumerate(rows)
    )


def shares(model):
    """The observed and predicted shares of the bins in use, in the first sample."""
    run, used = model.run(), model.datasets["lengths"].reported[0]
    term = run.term("lengths")
    return term.observed[0, used], term.predicted(run.history)[0, used]


@pytest.fixture(scope="module")
def by_class():
    return shares(from_frame(pd.DataFrame({"year": 2001, "size": range(30, 80, 5), "count": 5}), LENGTHS))[1]


def between(by_class, edges):
    """The model's share between some edges, with animals spread evenly within a class."""
    return np.diff(np.interp(edges, np.arange(30, 81, 5), np.append(0, np.cumsum(by_class))))


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["<40", "40-43", "44-47", ">47"], [(-inf, 40), (40, 44), (44, 48), (48, inf)]),
        (["≤39", "40-44", "44-48", "48 plus"], [(-inf, 40), (40, 44), (44, 48), (48, inf)]),
        (["X.40.44.", "X.44.48.", "X.48.Inf."], [(40, 44), (44, 48), (48, inf)]),
        (["[92,96)", "[96,1e+02)", "[1e+02,104]"], [(92, 96), (96, 100), (100, 104)]),
        (["4,0-4,4 cm", "4,5-4,9 cm"], [(4, 4.5), (4.5, 5)]),
        (["age 1", "age 2", "age 3-4", "age 5+"], [(1, 2), (2, 3), (3, 5), (5, inf)]),
        (["95", "96", ">96"], [(95, 95), (96, 96), (97, inf)]),
        (["year", "total", "n", "44-40"], []),
    ],
)
def test_labels(labels, edges):
    assert [(each.lower, each.upper) for each in read_classes(labels).values()] == edges


@pytest.mark.parametrize("form", CLASS_FORMS[:-2])
def test_the_length_methods_read_the_same_labels(form):
    edges = range(44, 64, 4)
    labels = [(form[2] if e == 60 else form[1]).format(e, e + 4, e + 3, e + 2, e - 1) for e in edges]
    long = "length,count\n" + "".join(f'"{label}",{count}\n' for count, label in enumerate(labels, 3))
    for text in (wide(labels), long):
        options = {"class_width": None, "labels": "lower", "where": {}, "by_date": False}
        lengths = read_lengths(parse_table(text, "t.csv"), Problems(), **options)
        assert lengths.edges[:-1].tolist() == list(edges) and lengths.counts.tolist() == [[3, 4, 5, 6, 7]]
        assert lengths.edges[-1] >= 200


@pytest.mark.parametrize("tails", ["accumulate", "drop"])
@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["<45", "45", "50", "55+"], [30, 45, 50, 55, 80]),
        (["30-40", "40-50", "50-60", "60-80"], [30, 40, 50, 60, 80]),
        (["<42", "42-48", "49-55", "56-62", "63+"], [30, 42, 49, 56, 63, 80]),
        (["<48", "48-51", "51-54", "54-57", "57+"], [30, 48, 51, 54, 57, 80]),
        (["30-39", "40-49", "50-55", "56-79"], [30, 40, 50, 56, 80]),
        (["30-54", "54-66", "66-78", "78-90", "90-102"], [30, 54, 66, 80]),
    ],
)
def test_the_prediction_is_for_the_data_s_own_classes(tmp_path, by_class, labels, edges, tails):
    model = from_text(tmp_path, wide(labels), LENGTHS, {"data.lengths.tails": tails})
    counts = np.arange(3, 3 + len(labels))
    counts = np.append(counts[: len(edges) - 2], counts[len(edges) - 2 :].sum())
    for each in (model, Model.from_files(model.files())):
        np.testing.assert_allclose(
            shares(each), [counts / counts.sum(), between(by_class, edges)], atol=1e-12
        )
    np.testing.assert_allclose(
        shares(model.simulate(noise=False)), [between(by_class, edges)] * 2, atol=1e-12
    )


def test_ages_with_a_plus_group(tmp_path):
    ages = {
        "population.sizes": None,
        "population.ages": {"last": 9},
        "population.weight": 1,
        "growth": None,
        "fleets.pots.selectivity": 1,
        "seasons.1.processes": ["recruitment", "fishing", "natural_mortality", "ageing"],
        "data.lengths.type": "age_composition",
        "data.lengths.at": "before fishing",
    }
    model = from_text(tmp_path, wide(["0", "1", "2-3", "4+"]), LENGTHS, ages)
    right = -np.diff(np.exp(-0.2 * np.array([0, 1, 2, 4, inf])))
    np.testing.assert_allclose(shares(model)[1], right)
    np.testing.assert_allclose(shares(model.simulate(noise=False)), [right, right])


@pytest.mark.parametrize(
    "text",
    [
        "length_lower,length_upper,year,count\n30,50,2001,3\n50,60,2001,4\n60,,2001,5\n",
        "Length,2001,2002\n<50,3,1\n50-60,4,1\n60+,5,1\n",
        "Year,2001,2002\n<50,3,1\n50-60,4,1\n60+,5,1\n",
    ],
)
def test_other_layouts(tmp_path, by_class, text):
    right = [np.array([3, 4, 5]) / 12, between(by_class, [30, 50, 60, 80])]
    np.testing.assert_allclose(shares(from_text(tmp_path, text, LENGTHS)), right)


@pytest.mark.parametrize(
    ("labels", "changes", "complaint"),
    [
        (["40", "45", "50", "55 y más"], {}, "column '55 y más': this looks like a size class"),
        (["40", "45", "50", "plus"], {}, "looks like a size class"),
        (["40", "45", "M50", "F50"], {}, "looks like a size class"),
        (["40", "45", "", "55"], {}, "next to the classes, but no header"),
        (["40", "45+", "50"], {}, "'50' overlaps '45\\+'"),
        (["40 mm", "45 mm", "5 cm"], {}, "different units"),
        (["40", "44", "48", "52", "56"], {}, "bins = { first = 40, width = 4, count = 5 }"),
        (["40-50", "50-60"], {"bins": {"first": 30, "width": 4, "count": 10}}, "lies across two bins"),
        (["40", "45", "55", "60"], {}, "nothing for sizes 50 to 55"),
        (["size", "40", "45", "50", "55"], {}, "both a column 'size' and a column for each class"),
    ],
)
def test_classes_that_would_be_misread_are_refused(tmp_path, labels, changes, complaint):
    settings = {f"data.lengths.{name}": value for name, value in changes.items()}
    with pytest.raises(InputError, match=complaint):
        from_text(tmp_path, wide(labels, [40] * len(labels)), LENGTHS, settings)


def test_other_columns_of_a_wide_table_are_left_alone(tmp_path):
    text = wide(["tow2", "2nd reader", "40", "45", "50", "depth 50 m"])
    assert not from_text(tmp_path, text, LENGTHS, {"data.lengths.ignore": "depth 50 m"}).notes


def test_figures_that_are_neither_edges_nor_midpoints(tmp_path):
    assert warned(from_text(tmp_path, wide([44, 49, 54, 59]), LENGTHS)) == ["mismatched-classes"]
    assert not from_text(tmp_path, wide([42, 47, 52, 57]), LENGTHS).notes


def test_missing_counts(tmp_path):
    labels, zero = [40, 45, 50], {"data.lengths.missing": "zero"}
    right = shares(from_text(tmp_path, wide(labels, [3, 0, 5], [1, 2, 0]), LENGTHS))
    for gap in ("", "NA"):
        text = wide(labels, [3, gap, 5], [1, 2, 0])
        with pytest.raises(InputError, match="row 2, column '45'"):
            from_text(tmp_path, text, LENGTHS)
        np.testing.assert_array_equal(shares(from_text(tmp_path, text, LENGTHS, zero)), right)
    for model in (
        from_text(tmp_path, wide(labels, [3, "", 5], [1, 2, ""]), LENGTHS),
        as_saved(text, LENGTHS),
    ):
        np.testing.assert_array_equal(shares(model), right)
        assert warned(model) == ["empty-as-zero"]
    unused = from_text(tmp_path, wide(labels, [30, 0, "NA"]), LENGTHS, {"data.lengths.size_range": [40, 50]})
    assert shares(unused)[0].tolist() == [1, 0]


def test_a_sex_that_was_not_counted_is_not_a_sex_with_no_animals(tmp_path):
    text = "year,sex,40,45\n2001,M,3,4\n2001,F,NA,NA\n2002,M,1,0\n2002,F,2,2\n"
    sexes = {"population.categories": ["male", "female"]}
    with pytest.raises(InputError, match="row 3, column '40'"):
        from_text(tmp_path, text, LENGTHS, sexes)
    apart = from_text(tmp_path, text, LENGTHS, sexes, {"data.lengths.groups": "separate"})
    assert len(apart.datasets["lengths"].years) == 3


def test_fixed_values_by_labelled_class(tmp_path):
    labels = ["<35", *(f"{edge}-{edge + 4}" for edge in range(35, 75, 5)), "75+"]
    text = "size,value\n" + "".join(f"{label},{value}\n" for value, label in enumerate(labels, 1))
    weight = {"population.weight": {"table": "t.csv"}}
    assert from_text(tmp_path, text, weight).run().history.rates.weight.ravel().tolist() == list(range(1, 11))
    with pytest.raises(InputError, match="covers several of the model's classes"):
        from_text(tmp_path, "size,value\n<50,1\n50+,2\n", weight)


def test_a_header_that_is_not_understood_is_refused_whatever_its_cells(tmp_path):
    with pytest.raises(InputError, match="column '-55': this looks like a size class"):
        from_text(tmp_path, wide([40, 45, 50, -55], [3, 4, 5, "-"], [3, 4, 5, 6]), LENGTHS)
