"""Made-up tables that were once misread, each with its right value. The stock's true 2020 biomass is 1,431 t."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from instar import InputError, load_model
from instar.cli import main

FAULTS = Path(__file__).parent / "faults"


def fitted_biomass(model, engine=None, year=2020):
    """Spawning biomass at the mode, found by SciPy so that nothing is compiled."""
    engine, start = engine or model.engine, model.parameters.start
    reach = np.maximum(0.2 * abs(start), 1)
    found = optimize.minimize(
        engine.objective, start, method="SLSQP", bounds=np.c_[start - reach, start + reach], tol=1e-9
    )
    return engine.run(found.x).series()["spawning_biomass"][year - 2001, 0]


@pytest.mark.parametrize(
    ("fault", "right"),
    [
        ("bins-past-plus-group", 1381),
        ("index-reads-other-column", 734),
        ("less-than-header", 1431),
        ("plus-group-header", 1431),
        ("r-cut-headers", 1431),
        ("weight-column-multiplies-likelihood", 1507),
    ],
)
def test_the_fit_gives_the_right_biomass(fault, right):
    model = load_model(FAULTS / fault)
    assert fitted_biomass(model) == pytest.approx(right, abs=1)
    assert not model.warnings


@pytest.mark.parametrize(
    ("file", "name", "words"),
    [
        (
            "catch-mixed-units/model.toml",
            "far-from-neighbours",
            "row 6, column 'catch': 109000 is about 850 times",
        ),
        ("catch-mixed-units/unit.toml", "mixed-units", "different units (1000 lb, t)"),
        ("natural-scale-sd/model.toml", "sd-scale", "column 'sd': the sd is that of the logarithm"),
    ],
)
def test_a_warning_names_the_cause(file, name, words):
    (warning,) = load_model(FAULTS / file).warnings
    assert warning.name == name and words in str(warning)


def test_the_errors_of_the_natural_scale_give_the_right_biomass_as_a_cv():
    table = pd.read_csv(FAULTS / "natural-scale-sd" / "fishery.csv")
    model = load_model(
        FAULTS / "natural-scale-sd", {"fishery.csv": table.assign(cv=table.pop("sd") / table.cpue)}
    )
    assert fitted_biomass(model) == pytest.approx(650, abs=1) and not model.warnings


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (
            "na-read-as-zero",
            "row 6, column '92': found 'NA', but a missing count would be taken as no animals",
        ),
        ("lengths-dropped-silently", "found '2', but samples.csv has no such sample"),
    ],
)
def test_an_error_names_the_cause(fault, words):
    with pytest.raises(InputError, match=words):
        load_model(FAULTS / fault)


@pytest.mark.parametrize(
    ("fault", "header", "plain", "advice"),
    [
        ("less-than-header", "<68", "64", "label it '<68'"),
        ("plus-group-header", "96+", "96", "label it '96+'"),
    ],
)
def test_an_end_class_that_does_not_say_it_is_open(tmp_path, fault, header, plain, advice):
    lengths = shutil.copytree(FAULTS / fault, tmp_path / "stock") / "lengths.csv"
    lengths.write_text(lengths.read_text().replace(header, plain))
    (warning,) = load_model(lengths.parent).warnings
    assert warning.name == "open-end" and advice in warning.message


@pytest.mark.parametrize("released", ["release_year", "year", "release_date"])
def test_tags_have_their_year_of_return_so_that_peels_drop_them(released):
    folder = FAULTS / "retro-keeps-later-tags"
    tags = pd.read_csv(folder / "tags.csv")
    years = tags.pop("release_year")
    tags[released] = years.astype(str) + "-03-02" if released == "release_date" else years
    dated = load_model(folder, {"tags.csv": tags}).datasets["tags"]
    np.testing.assert_array_equal(dated.years, years + tags.years_at_liberty)


def test_without_its_later_tags_the_peel_gives_the_shortened_fit():
    model = load_model(FAULTS / "retro-keeps-later-tags")
    engine = model.engine
    for name, dataset in model.datasets.items():
        engine = engine.with_data(name, weight=dataset.term.weight * ~(dataset.years > 2017))
    assert fitted_biomass(model, engine, 2017) == pytest.approx(1425, abs=1)


def test_check_shows_what_was_read_and_does_not_say_that_all_is_well(capsys):
    with pytest.raises(SystemExit):
        main(["check", str(FAULTS / "catch-mixed-units" / "unit.toml")])
    said = " ".join(capsys.readouterr().out.split())
    assert "data.cpue: fishery_unit.csv, 20 rows year 'year': 2001 to 2020 cpue 'cpue': 0.6038 to 1" in said
    assert "not used columns 'catch', 'unit'" in said
    assert "Warning: fishery_unit.csv, column 'unit'" in said and "No problems found" not in said
