"""The option reference and the JSON Schema, which docs/make_reference.py writes."""

import gc
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from make_reference import files
from model.random_models import Draw
from model.small_stock import BASE
from reference.declarations import TITLES
from reference.schemas import model_schema

from instar.model.overrides import overridden
from instar.model.settings import Family

ROOT = Path(__file__).resolve().parents[2]
MODELS = sorted([*ROOT.glob("src/instar/examples/*/model.toml"), *ROOT.glob("validation/review/*.toml")])


@pytest.fixture(scope="module")
def validator():
    Draft202012Validator.check_schema(model_schema())
    return Draft202012Validator(model_schema())


def test_the_reference_is_current():
    stale = [name for name, text in files().items() if (ROOT / "docs" / name).read_text("utf-8") != text]
    assert not stale, "run python docs/make_reference.py"


def test_every_family_of_the_model_is_in_the_reference():
    families = [each for each in gc.get_objects() if type(each) is Family]
    ours = {
        each for each in families if any(member.__module__.startswith("instar.model.") for member in each)
    }
    assert ours and ours <= TITLES.keys()


@pytest.mark.parametrize("file", MODELS, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_the_schema_accepts_our_model_files(validator, file):
    validator.validate(tomllib.loads(file.read_text("utf-8")))


def test_the_schema_accepts_random_models(validator):
    for seed in range(25):
        validator.validate(overridden(BASE, Draw(seed).changes, "model.toml"))


@pytest.mark.parametrize(
    "mistake",
    [
        {"population.natural_mortality": None},
        {"population.natural_mortality": {"start": 0.2, "bound": [0, 1]}},
        {"population.natural_mortality": {"male": {"start": 0.2, "prior": {"form": "normal", "mean": 1}}}},
        {"population.weight.form": "powr"},
        {"population.sizes.width": -1},
        {"seasons.1.processes": ["fishing", "grow"]},
        {"growth.shrinkage": True},
        {"recruitment.deviations": {"sd": 0.4, "correlation": 0.5}},
        {"data.cpue": {"type": "index", "table": "cpue.csv", "likelihood": "multinomial"}},
    ],
    ids=str,
)
def test_the_schema_rejects_mistakes(validator, mistake):
    assert validator.is_valid(BASE)
    assert not validator.is_valid(overridden(BASE, mistake, "model.toml"))


def test_every_key_of_the_model_has_a_meaning():
    page = (ROOT / "docs" / "options.md").read_text("utf-8")
    rows = [line for line in page.splitlines() if line.startswith("| `")]
    assert rows and not [row for row in rows if row.endswith("|  |")]
