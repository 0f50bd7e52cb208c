"""Damages tables and model files at random: python validation/fuzz_readers.py [COUNT [FIRST_SEED]].

Each of COUNT inputs of each kind must be read, or be refused with an InputError. Any other exception is printed
once for each place that raises it, with the seed that repeats it.
"""

import copy
import random
import shutil
import sys
import tomllib
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import instar
from instar.data_poor.csa_input import CatchSurveySettings, read_series
from instar.data_poor.growth_input import read_tags
from instar.data_poor.length_input import read_lengths
from instar.inference.fit_sense import judge_data
from instar.inputs.problems import InputError, Problems
from instar.inputs.tables import read_table
from instar.model.model import Model

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from reading import ordinary_forms
from reading.workbooks import rewrite_member

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = Path(instar.__file__).parent / "examples"
STOCKS = [
    *(file.parent for file in sorted(ROOT.glob("tests/reading/faults/*/model.toml"))),
    *(EXAMPLES / name for name in ("abalone", "crab", "lobster")),
]
CELLS = [
    *(
        "",
        "NA",
        "-",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        "-999",
        "9" * 30,
        "1,5",
        "1.234",
        "2001/02",
        "²",
        "٣",
    ),
    *(
        "year",
        "size",
        "count",
        "weight",
        "value",
        "sex",
        "sample",
        "sd",
        "cv",
        "unit",
        "season",
        "area",
        "category",
    ),
    *(
        "96+",
        "<0",
        "<40",
        "0+",
        "0-0",
        "40-44",
        "[1,Inf)",
        "(-Inf,Inf)",
        "[-5,3)",
        "X.1",
        "1e99+",
        "4 cm",
        "1-999999",
    ),
    *(
        "Total",
        "(t)",
        "kg",
        "all",
        "male",
        "M+F",
        "#",
        "#REF!",
        '"',
        "=1",
        "é",
        "\t",
        ";",
        "x" * 300,
        "2001",
        "9999",
    ),
]
NUMBERS = [0, -1, 1, 2, 0.5, 1e300, -1e300, 1e-300, 10**30, 2001]
VALUES = [
    *NUMBERS,
    *(float("nan"), float("inf"), True, False),
    *(
        "",
        "x",
        "all",
        "year",
        "catch",
        "2001-",
        "wide",
        "measurements",
        "drop",
        "zero",
        "separate",
        "\x00",
        "fishery.csv",
    ),
    *([], [[]], [1], [2, 1], [40, 100], ["x"], ["a", "a"], [{}], {}, {"x": 1}, {"start": 1}, {"table": 1}),
    *(
        {"table": "fishery.csv"},
        {"table": "lengths.csv"},
        {"year": "catch"},
        {"year": []},
        {"edges": [0, 1e9]},
    ),
    *({"first": 96, "width": 50, "count": 1}, {"first": 0, "width": 7, "count": 30}, {"weight": "cpue"}),
]
SETTINGS = {
    "columns": [
        {"weight": "year"},
        {"value": "year"},
        {"size": "40"},
        {"year": "40"},
        {"sd": "cpue"},
        {"": "year"},
    ],
    "ignore": ["year", "40", "cpue", ["catch", "sample", "size", "count"]],
    "where": [{"year": 2004}, {"year": [2004, 2008]}, {"year": ""}, {"40": 0}],
    "labels": [{"male": "female"}, {"1": ""}],
    "years": ["2004", "2010-", "1-2"],
    "column": ["year", ["catch", "cpue"]],
    "encoding": ["utf-16", "cp1252", "hex", "idna"],
    "decimal": [",", "."],
    "bins": [
        {"edges": [0, 1e9]},
        {"first": 130, "width": 5, "count": 3},
        {"first": 0, "width": 7, "count": 30},
    ],
    "layout": ["long", "wide", "measurements"],
    "samples": [
        {"table": "fishery.csv"},
        {"table": "lengths.csv"},
        {"table": "fishery.csv", "years": "2004"},
    ],
    "missing": ["zero"],
    "tails": ["drop"],
    "size_range": [[0, 41], [100, 1e9], {"all": [50, 54]}],
    "groups": ["separate"],
    "measurement_sd": [2, 1e-300],
    "table": ["fishery.csv", "lengths.csv", "model.toml", ".", ""],
    "type": [
        "index",
        "catch",
        "effort",
        "composition",
        "sex_ratio",
        "maturity",
        "tag_increments",
        "tag_transitions",
    ],
}


def damaged_bytes(content, draw):
    content = bytearray(content)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(content) + 1)
        content[at : at + draw.choice([0, 1, 1, 8, 200])] = draw.choice(
            [b"", draw.randbytes(1), content[at // 2 : at]]
        )
    return bytes(content)


def damaged_cells(text, draw):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(draw.randint(1, 3)):
        row = rows[0] if draw.random() < 0.4 else draw.choice(rows)
        at, cell, how = draw.randrange(len(row) or 1), draw.choice(CELLS), draw.randrange(9)
        if how < 3:
            row[at : at + 1] = [cell]
        elif how == 3:
            for each in rows[1:]:
                each[at : at + 1] = [cell]
        elif how == 4:
            rows = [[*each[:at], *each[at + 1 :]] for each in rows]
        elif how == 5:
            rows = [[*rows[0], cell], *([*each, draw.choice(CELLS[:6])] for each in rows[1:])]
        elif how == 6:
            rows.insert(draw.randrange(min(len(rows), 3)), [draw.choice(["", cell]) for _ in row])
        elif how == 7:
            rows = rows[: draw.randint(1, 4)]
        else:
            rows = [list(each) for each in zip(*rows[:40], strict=False)] or [[cell]]
    return "\n".join(map(",".join, rows))


def use(model):
    """A model that was read must also be judged as a fit would be, and come back from its saved copy."""
    model.describe()
    judge_data(model, model.run())
    try:
        again = Model.from_files(model.files())
    except InputError as error:
        raise AssertionError(f"once saved: {error}") from None
    np.testing.assert_allclose(again.run().objective(), model.run().objective(), rtol=1e-9)


def copy_of_a_stock(draw, folder):
    source = draw.choices(STOCKS, [1 if EXAMPLES in each.parents else 4 for each in STOCKS])[0]
    return Path(shutil.copytree(source, folder / "stock"))


def text_table(draw, folder):
    stock = copy_of_a_stock(draw, folder)
    table = draw.choice([file for file in sorted(stock.glob("*.csv")) if file.stem != "true_values"])
    if draw.random() < 0.2:
        table.write_bytes(damaged_bytes(table.read_bytes(), draw))
    else:
        table.write_text(damaged_cells(table.read_text("utf-8"), draw), "utf-8")
    options = {"class_width": draw.choice([None, 4]), "labels": draw.choice(["lower", "midpoint"])}
    for read in (
        lambda each: read_lengths(each, Problems(), where={}, by_date=False, **options),
        lambda each: read_tags(each, None, Problems()),
        lambda each: read_series(each, CatchSurveySettings(natural_mortality=0.2), False, Problems()),
    ):
        with suppress(InputError):
            read(read_table(table))
    use(instar.load_model(stock))


def any_form(draw, folder):
    """Workbooks and other forms, damaged in a cell, in their XML or in their bytes."""
    form = ordinary_forms.Form(np.random.default_rng(draw.getrandbits(32)))
    sheets, how = [form.fishery(), form.lengths()], draw.randrange(3)
    if how == 0:
        sheet = draw.choice(sheets)
        row = draw.choice(sheet.rows[:3])
        row[draw.randrange(len(row))] = draw.choice(CELLS)
    files = [form.write(sheet, folder / name) for sheet, name in zip(sheets, "ab", strict=True)]
    file = Path(draw.choice(files))
    if how == 1 and file.suffix in (".xlsx", ".ods"):
        with zipfile.ZipFile(file) as archive:
            member = draw.choice(
                [name for name in archive.namelist() if "sheet" in name or "content" in name]
            )
        rewrite_member(file, member, lambda xml: damaged_bytes(xml.encode(), draw).decode(errors="replace"))
    elif how:
        file.write_bytes(damaged_bytes(file.read_bytes(), draw))
    use(instar.load_model(ordinary_forms.document(*files)))


def containers(value):
    if isinstance(value, dict | list):
        yield value
        for part in value.values() if isinstance(value, dict) else value:
            yield from containers(part)


def model_file(draw, folder):
    stock = copy_of_a_stock(draw, folder)
    file = stock / "model.toml"
    if draw.random() < 0.2:
        file.write_bytes(damaged_bytes(file.read_bytes(), draw))
        return use(instar.load_model(file))
    document = tomllib.loads(file.read_text("utf-8"))
    for _ in range(draw.choice([1, 1, 2])):
        places = [each for each in containers(document) if each]
        sources = [each for each in places if isinstance(each, dict) and "table" in each]
        value = copy.deepcopy(draw.choice(VALUES if draw.random() < 0.85 else places))
        place = draw.choice(places)
        key = draw.choice(list(place)) if isinstance(place, dict) else draw.randrange(len(place))
        if sources and draw.random() < 0.4:
            setting = draw.choice(list(SETTINGS))
            draw.choice(sources)[setting] = draw.choice([value, *copy.deepcopy(SETTINGS[setting])])
        elif type(place[key]) in (int, float) and draw.random() < 0.8:
            place[key] = draw.choice([*NUMBERS, place[key] + 1, place[key] - 1, place[key] * 10, -place[key]])
        elif draw.random() < 0.15:
            del place[key]
        else:
            place[key] = value
    return use(Model(document, {}, directory=stock))


def main(count=2000, first=0):
    warnings.simplefilter("ignore")  # NumPy's, on figures such as 1e308.
    places = set()
    for kind in (text_table, any_form, model_file):
        outcomes = Counter()
        for seed in range(first, first + count):
            with TemporaryDirectory() as folder:
                try:
                    kind(random.Random(seed), Path(folder))
                    outcomes["read"] += 1
                except InputError:
                    outcomes["refused"] += 1
                except Exception as error:
                    outcomes["crashed"] += 1
                    frames = [
                        each
                        for each in traceback.extract_tb(error.__traceback__)
                        if "site-packages" not in each.filename
                    ]
                    if (place := f"{Path(frames[-1].filename).name}:{frames[-1].lineno}") not in places:
                        places.add(place)
                        print(f"{kind.__name__}, seed {seed}, {place}: {error!r:.200}", flush=True)
        print(f"{kind.__name__}: {count} inputs, {dict(outcomes)}", flush=True)
    return bool(places)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
