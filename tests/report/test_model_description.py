"""The chapter that describes the model."""

import xml.etree.ElementTree as ET
from importlib.resources import files

import pytest
from reference.declarations import MODEL
from report.assessed import tables_of, text_of

import instar
from instar.model.settings import Family
from instar.report.blocks import Equation
from instar.report.document import model
from instar.report.document.formulas import to_omml, to_tex
from instar.report.document.model.equations import around_formula
from instar.results import Results


def described(source):
    return model.chapter(Results("", {}, inputs=source.files())).blocks


def rows_of(blocks, name):
    return dict(tables_of(blocks)[f"model-{name}"].values)


def test_it_has_the_options_that_the_model_uses_and_no_others():
    lobster = instar.load_model(files("instar.examples") / "lobster")
    blocks = described(lobster)
    assert rows_of(blocks, "biology")["Natural mortality"].endswith("lognormal prior (median 0.12, sd 0.47)")
    assert rows_of(blocks, "fleets")["Legal, minimum size"] == "male: 54; female: 60"
    assert tables_of(blocks)["model-data"]["Likelihood"].tolist()[:2] == ["lognormal", "robust normal"]
    assert Equation("R(t) = mean × exp(e(t))") in blocks and Equation("variance = sd²") in blocks
    assert not any(
        word in text_of(blocks) for word in ("Beverton", "Multinomial", "Movement", "Baranov", "`")
    )

    relation = {"form": "beverton_holt", "steepness": 0.7}
    changes = {"recruitment.relation": relation, "data.lengths.likelihood": None, "accepted_warnings": None}
    changes["recruitment.deviations.years"] = "1980 to last-3"
    blocks = described(lobster.changed(changes))
    assert Equation("r = 4 h s / (1 − h + (5 h − 1) s)") in blocks
    assert rows_of(blocks, "recruitment")["Recruitment, relation, steepness"] == "0.7"
    assert rows_of(blocks, "recruitment")["Recruitment, deviations, years"] == "1980-1993"
    assert "Multinomial" in text_of(blocks) and "Robust" not in text_of(blocks)


@pytest.mark.parametrize("example", ["abalone", "crab", "prawn"])
def test_other_kinds_of_stock_are_described_in_words(example):
    tables = tables_of(described(instar.load_model(files("instar.examples") / example)))
    assert {"model-seasons", "model-biology", "model-recruitment", "model-fleets"} <= tables.keys()
    cells = [cell for table in tables.values() for cell in table.values.ravel()]
    assert not [cell for cell in cells if set(str(cell)) & set("_{[=") or "start:" in str(cell)]


def test_curves_of_length_are_not_said_to_be_of_age():
    blocks = described(instar.load_model(files("instar.examples") / "banded-morwong"))
    assert "x, which is length" in text_of(blocks)
    rows = rows_of(blocks, "biology")
    assert (rows["Ages, length"], rows["Maturity, of"]) == ("von Bertalanffy", "age")


def test_equations_are_set_with_their_powers_roots_and_subscripts():
    text = "y = a x^(b − 1) / √(size_50² + zero_size)"
    assert to_tex(text) == r"y=a\,{x}^{b-1}/\sqrt{{{\text{size}}_{50}}^{2}+\text{zero size}}"
    omml = ET.fromstring(f'<m:oMath xmlns:m="m">{to_omml(text)}</m:oMath>')
    assert ["".join(each.itertext()) for each in omml.iter("{m}sup")] == ["b−1", "2"]
    assert "".join(omml.find("{m}rad").itertext()) == "size502+zero size"


def test_no_symbol_of_any_options_formula_is_lost():
    docs = [member.__doc__ for family in MODEL if isinstance(family, Family) for member in family]
    formulas = [around_formula(" ".join(doc.split("\n\n")[0].split()))[1] for doc in docs if doc]
    assert sum(map(bool, formulas)) > 50
    for formula in formulas:
        shown = "".join(ET.fromstring(f'<m:oMath xmlns:m="m">{to_omml(formula)}</m:oMath>').itertext())
        assert "".join(shown.split()) == formula.translate(str.maketrans("²", "2", " _^√()"))
