"""The JSON Schema of study files."""

import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from reference.schemas import study_schema

from instar.model.overrides import overridden

EXAMPLES = Path(__file__).resolve().parents[1] / "src" / "instar" / "examples"
FILES = {f"{f.parent.name}/{f.stem}": tomllib.loads(f.read_text("utf-8")) for f in EXAMPLES.glob("*/*.toml")}


@pytest.fixture(scope="module")
def validator():
    Draft202012Validator.check_schema(study_schema())
    return Draft202012Validator(study_schema())


@pytest.mark.parametrize("name", sorted(FILES))
def test_it_accepts_our_studies_and_none_of_our_models(validator, name):
    is_study = "population" not in FILES[name] and not name.endswith("/job")
    assert validator.is_valid(FILES[name]) == is_study


@pytest.mark.parametrize(
    ("name", "mistake"),
    [
        ("spatial-growth/study", {"replicates": 0}),
        ("spatial-growth/study", {"operating_model": None}),
        ("spatial-growth/study", {"sampling.cpue.type": "indx"}),
        ("spatial-growth/study", {"operating_model.random.settlement.sigma": 1}),
        ("victoria/study", {"rules.western.aim.shares": 0.4}),
        ("victoria/study", {"strategies.A.maximum_change": -1}),
        ("victoria/study", {"assessments.standard.linf": 100}),
        ("victoria/study", {"errors.recreational.sd": "high"}),
        ("banded-morwong/study", {"axes.mobility.count": 1}),
    ],
    ids=str,
)
def test_it_rejects_mistakes(validator, name, mistake):
    assert not validator.is_valid(overridden(FILES[name], mistake, "study.toml"))
