"""One made-up stock, whose tables are written in the forms that people use, chosen at random.

A form must give the model of the clean tables, array for array, or an error that names its cause.
"""

import csv
import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from reading.workbooks import write_workbook

from instar.inputs.problems import InputError
from instar.model.model import Model, load_model

YEARS = list(range(1996, 2006))
CATCH = [40.5, 57, 74, 91, 109, 126.5, 143, 160, 150, 155]
CPUE = [1.9, 1.85, None, 1.7, 1.52, 1.4, 1.31, 1.15, 1.02, 0.96]
CV = [0.1, 0.12, None, 0.1, 0.2, 0.15, 0.1, 0.1, 0.25, 0.1]
EDGES = list(range(40, 80, 4))
"""The lower edges of the data's classes. The model has two more below and five more above."""
_MEANS = [4, 6, 9, 14, 22, 30, 26, 21, 1, 35]
SAMPLES = {
    (year, sex): np.random.default_rng([year, len(sex)]).poisson(_MEANS).tolist()
    for year in (1998, 2001, 2005)
    for sex in ("male", "female")
}
SAMPLES[2001, "male"][8] = 0


def document(fishery, lengths):
    return {
        "format": 1,
        "years": {"first": YEARS[0], "last": YEARS[-1]},
        "population": {
            "sizes": {"first": 32, "width": 4, "count": 17},
            "categories": ["male", "female"],
            "weight": {"form": "power", "a": 1e-9, "b": 3},
            "natural_mortality": 0.2,
        },
        "seasons": [{"processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
        "growth": {
            "increment": {"form": "von_bertalanffy", "asymptotic_size": 95, "k": 0.2},
            "spread": {"form": "normal", "sd": 3},
        },
        "recruitment": {"mean": {"start": 2e6}, "size": {"form": "normal_distribution", "mean": 38, "sd": 4}},
        "fleets": {
            "pots": {
                "catch": {"table": fishery},
                "selectivity": {"form": "logistic", "size_50": 55, "width": 15},
            }
        },
        "data": {
            "cpue": {"type": "index", "table": fishery, "fleet": "pots"},
            "lengths": {"type": "composition", "table": lengths, "fleet": "pots"},
        },
    }


def fingerprint(model):
    """The objective at three stock sizes. Models that agree in it have the same fit."""
    return [float(model.run({"recruitment.mean": mean}).objective()) for mean in (1.5e6, 2e6, 4e6)]


@cache
def clean():
    """From tidy data frames, with the open ends given as a size range."""
    import pandas as pd

    fishery = pd.DataFrame({"year": YEARS, "catch": CATCH, "cpue": CPUE, "cv": CV})
    records = [
        (*key, size, n) for key, counts in SAMPLES.items() for size, n in zip(EDGES, counts, strict=True)
    ]
    lengths = pd.DataFrame(records, columns=["year", "sex", "size", "count"])
    stock = document("fishery", "lengths")
    stock["data"]["lengths"]["size_range"] = [40, 80]
    return fingerprint(load_model(stock, {"fishery": fishery, "lengths": lengths}))


YEAR_FORMS = [
    lambda y: y,
    lambda y: f"{y}/{(y + 1) % 100:02}",
    lambda y: f"{y}-{y + 1}",
    lambda y: f"{y}–{(y + 1) % 100:02}",
    lambda y: f"FY{y}",
    lambda y: f"{y % 100:02}/{(y + 1) % 100:02}",
    lambda y: f"{y}/{(y + 1) % 100:02} season",
    lambda y: f"{y}{'*' * (y == YEARS[-1])}",
    lambda y: f"{y}{(y + 1) % 100:02}",
    lambda y: f"{y}-01-01",
]
SEX_FORMS = [
    ("male", "female"), ("M", "F"), ("Males", "Females"), ("♂", "♀"), ("Mâle", "Femelle"), ("macho", "hembra"),
    ("M", "H"), ("m.", "f."), ("1 - Male", "2 - Female"), ("MALE ", "Fem"),
]  # fmt: skip
# The first class, any other, and the last, from its lower and upper edge.
CLASS_FORMS = [
    ("<{1}", "{0}", "{0}+"),
    ("< {1}", "{0}-{1}", ">{0}"),
    ("≤{2}", "{0}–{2}", "≥{0}"),
    ("<={2}", "{0} - {2}", ">{4}"),
    ("under {1}", "{0} to {1}", "{0} and over"),
    ("{2} or less", "{0}-{2} mm", "{0} mm or more"),
    ("[-Inf,{1})", "[{0},{1})", "[{0}, Inf)"),
    ("(0,{1}]", "({0},{1}]", "({0},200]"),
    ("(-0.001, {1}.0]", "({0}.0, {1}.0]", "({0}.0, inf]"),
    ("X.{1}", "X{0}", "X{0}."),
    ("X.{1}", "X{0}.{1}", "X.{0}"),
    ("lt{1}", "L{0}", "L{0}plus"),
    ("len_under_{1}", "len_{0}_{1}", "len_{0}_plus"),
    ("<{1}", "{3}", "{0}+"),
    ("0-{1}", "{0}-{2}.9", "{0}-"),
]


@dataclass
class Sheet:
    rows: list
    merges: list = field(default_factory=list)


@dataclass
class Form:
    """`causes` are patterns, of which an error must match one. With none, the form must be read."""

    random: np.random.Generator
    causes: list = field(default_factory=list)
    choices: list = field(default_factory=list)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def sometimes(self, what, chance=0.15):
        if happens := self.random.random() < chance:
            self.choices.append(what)
        return happens

    def year_header(self):
        return self.pick("year", "Year", "YEAR", "Fishing year", "yr")

    def fishery(self):
        spell, gap = self.pick(*YEAR_FORMS), self.pick("", "NA", "n/a", "NaN", ".")
        cpue = self.pick("cpue", "CPUE", "index", "value", "CPUE (kg/pot)")
        columns = {
            self.year_header(): [spell(year) for year in YEARS],
            self.pick("catch", "Catch", "Catch (t)", "catch_tonnes", "Landings"): list(CATCH),
            cpue: [gap if value is None else value for value in CPUE],
            self.pick("cv", "CV", f"{cpue.split()[0]}_cv"): [gap if value is None else value for value in CV],
        }
        if self.sometimes("a missing catch", 0.04):
            list(columns.values())[1][4] = gap
            self.causes.append("a number is needed")
        if self.sometimes("a rival index", 0.05):
            columns["index" if cpue == "value" else "value"] = [3.5 * catch for catch in CATCH]
            self.causes.append("could be the value")
            if cpue == "CPUE (kg/pot)":  # The plainer name would be the one candidate.
                columns["cpue"] = columns.pop(cpue)
        if self.sometimes("landings headed Weight", 0.05):
            columns["Weight"] = CATCH
            self.causes.append("multiply the likelihood")
        for name in ("effort", "Weight (kg)", "boats", "remarks"):
            if self.sometimes(name):
                columns[name] = [
                    "late; wet" if name == "remarks" else int(n) for n in self.random.integers(5, 90, 10)
                ]
        return self.arranged(columns)

    def lengths(self):
        spell, sexes = (
            self.pick(*YEAR_FORMS),
            dict(zip(("male", "female"), self.pick(*SEX_FORMS), strict=True)),
        )
        if self.sometimes("sexes as numbers", 0.04):
            sexes = {"male": 1, "female": 2}
            self.causes.append("labels = ")
        first, middle, last = self.pick(*CLASS_FORMS)
        shapes = [first, *[middle] * (len(EDGES) - 2), last]
        labels = [shape.format(e, e + 4, e + 3, e + 2, e - 1) for shape, e in zip(shapes, EDGES, strict=True)]
        if self.sometimes("a mistyped class", 0.04):
            labels[5] = self.pick("6O", "60~64", "c. 60")
            self.causes.append("size class")
        samples = {(spell(year), sexes[sex]): list(counts) for (year, sex), counts in SAMPLES.items()}
        if self.sometimes("a missing count", 0.05):
            next(iter(samples.values()))[4] = self.pick("", "NA", "-")
            self.causes.append("missing count|a number is needed|Write 0 for none")
        year, sex = self.year_header(), self.pick("sex", "Sex", "category")
        if self.sometimes("long", 0.4):
            keep_zeros = self.sometimes("zeros", 0.5)
            records = [
                (*key, label, count)
                for key, counts in samples.items()
                for label, count in zip(labels, counts, strict=True)
                if count != 0 or keep_zeros
            ]
            names = (
                year,
                sex,
                self.pick("size", "Length (mm)", "length_class"),
                self.pick("count", "Number", "Freq"),
            )
            return self.arranged(dict(zip(names, map(list, zip(*records, strict=True)), strict=True)))
        if self.sometimes("a year with no sample"):
            samples |= {(spell(2003), label): ["NA"] * len(EDGES) for label in sexes.values()}
        columns = dict(zip((year, sex), map(list, zip(*samples, strict=True)), strict=True))
        columns |= dict(zip(labels, map(list, zip(*samples.values(), strict=True)), strict=True))
        if self.sometimes("a column of totals"):
            columns["Total"] = [sum(n for n in counts if isinstance(n, int)) for counts in samples.values()]
        if not self.sometimes("two rows of headers", 0.25):
            return self.arranged(columns)
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        above = [year, sex, "Carapace length", *[""] * (len(columns) - 3)]
        merges = [(1, 2, 1, 1), (1, 2, 2, 2), (1, 1, 3, len(EDGES) + 2)]
        return Sheet([above, ["", "", *list(columns)[2:]], *rows], merges)

    def arranged(self, columns):
        names = list(columns)
        if shuffled := self.sometimes("shuffled columns", 0.4):
            names = [names[position] for position in self.random.permutation(len(names))]
        rows = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
        if self.sometimes("shuffled rows", 0.4):
            rows = [rows[position] for position in self.random.permutation(len(rows))]
        if self.sometimes("pasted twice", 0.04):
            rows += [names] * self.pick(0, 1) + rows
            self.causes.append("has the same")
        elif not shuffled and self.sometimes("a row of totals"):
            rows.append(["Total", *[1234] * (len(names) - 1)])
        elif (
            not shuffled
            and len(rows) == len(YEARS)
            and isinstance(rows[0][0], int)
            and self.sometimes("years across", 0.5)
        ):
            return Sheet([list(row) for row in zip(names, *rows, strict=True)])
        return Sheet([names, *rows])

    def write(self, sheet, stem):
        rows, merges = sheet.rows, sheet.merges
        above = self.pick([], [], [["Made-up stock"]], [["Made-up stock"], ["Draft of May"], []])
        below = self.pick([], [], [[], ["Source: made up"]], [["Note: all made up"]])
        path = stem.with_suffix(self.pick(".csv", ".csv", ".txt", ".xlsx", ".xls", ".ods"))
        self.choices.append(path.name)
        if path.suffix in (".csv", ".txt"):
            separator = self.pick(",", ";", "\t")
            if separator == ";":
                rows = [
                    [str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows
                ]
            with path.open("w", newline="", encoding=self.pick("utf-8", "utf-8-sig", "utf-16")) as stream:
                csv.writer(stream, delimiter=separator).writerows([*above, *rows, *below])
        else:
            margin = self.pick(0, 0, 2)
            moved = [(a + len(above), b + len(above), c + margin, d + margin) for a, b, c, d in merges]
            write_workbook(path, [[""] * margin + row for row in [*above, *rows, *below]], moved)
        return str(path)


def try_form(seed, folder):
    """ "read" or "refused". Anything else fails an assertion."""
    form = Form(np.random.default_rng(seed))
    stock = document(
        form.write(form.fishery(), folder / "fishery"), form.write(form.lengths(), folder / "lengths")
    )
    try:
        model = load_model(stock)
    except InputError as error:
        assert any(re.search(cause, str(error)) for cause in form.causes), f"{seed}: {form.choices}: {error}"
        return "refused"
    try:
        reopened = Model.from_files(model.files())
    except InputError as error:
        raise AssertionError(f"{seed}: {form.choices}: once saved, {error}") from None
    for each in (model, reopened):
        np.testing.assert_allclose(fingerprint(each), clean(), rtol=1e-10, err_msg=f"{seed}: {form.choices}")
        assert not each.warnings, f"{seed}: {form.choices}: {each.warnings}"
    return "read"
