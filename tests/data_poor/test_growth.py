"""Growth from tags and maturity ogives, on simulated and real data."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import instar
from instar.cli import main
from instar.data_poor.growth_model import CURVES
from instar.model.forms.increments import Francis


@pytest.fixture
def tags():
    random = np.random.default_rng(1)
    size, years = random.uniform(30, 80, 300), random.uniform(0.8, 1.3, 300)
    after = size + (95 - size) * (1 - np.exp(-0.15 * years)) + random.normal(0, 1.2, 300)
    columns = {"sex": ["M", "f", "male", "Female"] * 75, "years_at_liberty": years}
    return pd.DataFrame(columns | {"release_size": size, "recapture_size": after})


def test_von_bertalanffy_is_least_squares(tags):
    def mean(_, size, k):
        return tags.release_size + (size - tags.release_size) * (1 - np.exp(-k * tags.years_at_liberty))

    expected = optimize.curve_fit(mean, None, tags.recapture_size, (90, 0.1), xtol=1e-13, ftol=1e-13)[0]
    for curve in ("von_bertalanffy", "francis"):
        found = instar.fit_growth(tags, curve=curve).summaries["growth"]["estimates"]["all"]
        np.testing.assert_allclose([found["asymptotic_size"], found["k"]], expected, rtol=1e-6)


@pytest.mark.parametrize("curve", CURVES)
def test_every_curve_fits_and_its_output_serves_a_model_file(tags, curve):
    results = instar.fit_growth(tags, curve=curve)
    assert results.summaries["growth"]["converged"]
    section = tomllib.loads(results.summaries["growth"]["model_file"])["growth"]
    document = {
        "format": 1,
        "years": {"first": 2000, "last": 2001},
        "population": {
            "sizes": {"first": 20, "width": 1, "count": 80},
            "weight": 1,
            "natural_mortality": 0.2,
        },
        "seasons": [{"processes": ["growth", "natural_mortality", "recruitment"]}],
        "recruitment": {"mean": 1},
        "growth": section,
    }
    model = instar.load_model(document)
    row, sizes = model.run().history.rates.growth.matrix[0, 0, 0, 0, 35], model.grid.sizes
    fitted = results.tables["growth_curve"]
    expected = np.interp(sizes[35], fitted["size"], fitted["estimate"])
    assert row @ sizes - sizes[35] == pytest.approx(expected, rel=1e-3)


def test_growth_beyond_the_transition_size_solves_its_differential_equation():
    k, largest = 0.3, 90.0
    annual = {f"increment_{i}": (largest - size) * (1 - np.exp(-k)) for i, size in ((1, 40), (2, 70))}
    sizes = np.array([30.0, 72.0, 79.0, 80.0, 100.0])
    curve = Francis.model_construct(
        of=sizes, duration=2.5, size_1=40, size_2=70, transition_size=80, **annual
    )

    def rate(_, size):
        return np.where(size < 80, k * (largest - size), k * 10 * np.exp((80 - size) / 10))

    expected = integrate.solve_ivp(rate, (0, 2.5), sizes, rtol=1e-11, atol=1e-11).y[:, -1] - sizes
    np.testing.assert_allclose(curve(), expected, rtol=1e-7)


def test_groups_measurement_error_and_the_report(tags, tmp_path, capsys):
    tags.to_csv(tmp_path / "tags.csv", index=False)
    options = ["--group", "sex", "--measurement-sd", "0.6", "--json", "--out", str(tmp_path / "out")]
    with pytest.raises(SystemExit, match="0"):
        main(["growth", str(tmp_path / "tags.csv"), *options])
    estimates = json.loads(capsys.readouterr().out)["estimates"]
    alone = instar.fit_growth(tags[::2]).summaries["growth"]["estimates"]["all"]
    assert list(estimates) == ["female", "male"]
    assert np.hypot(estimates["male"]["sd"], 0.6) == pytest.approx(alone["sd"])
    assert (tmp_path / "out" / "figures" / "growth_curve.svg").exists()


def test_bad_tags_are_named_by_row(tags):
    tags.loc[3, "years_at_liberty"], tags.loc[5, "release_size"] = -1, 0
    with pytest.raises(instar.InputError, match=r"(?s)row 7, column 'release_size'.*row 5.*before release"):
        instar.fit_growth(tags)


def test_an_ogive_from_counts_is_that_from_single_animals(tmp_path):
    counts = pd.DataFrame({"length": [40, 50, 60, 70], "mature": [1, 4, 7, 9], "examined": 10})
    rows = [
        (size, "mature" if i < mature else "immature") for size, mature, _ in counts.values for i in range(10)
    ]
    results = [
        instar.fit_maturity(each) for each in (counts, pd.DataFrame(rows, columns=["length", "mature"]))
    ]
    first, second = (each.summaries["maturity"]["estimates"]["all"] for each in results)
    assert first == pytest.approx(second)
    # The likelihood equations of a logistic regression.
    expected = 10 / (1 + np.exp(-first["intercept"] - first["slope"] * counts.length))
    np.testing.assert_allclose(
        [expected.sum(), expected @ counts.length], [21, counts.mature @ counts.length]
    )
    assert instar.write_results(results[0], tmp_path).exists()


def test_an_ogive_needs_overlap():
    with pytest.raises(instar.InputError, match="no slope"):
        instar.fit_maturity(pd.DataFrame({"size": [1, 2, 3, 4], "mature": [0, 0, 1, 1]}))


@pytest.mark.parametrize("part", ["growth", "maturity"])
def test_the_reference_cases(part, cases, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "validation")
    import growth
    from comparison import Comparison

    comparison = Comparison()
    getattr(growth, part)(comparison)
    assert comparison.checks and not comparison.misses
