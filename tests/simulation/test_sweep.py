"""Sweeps, against a stock whose answers have a closed form, and banded morwong against a plain loop."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import instar
from instar.cli import main
from instar.examples import example_folder
from instar.inputs.documents import dump_toml
from instar.results import save_results
from instar.studies.sweep.crossings import find_crossings
from instar.studies.sweep.plan import Sweep

MODEL = {
    "format": 1,
    "years": {"first": 1, "last": 2},
    "population": {"ages": {"first": 1, "last": 2}, "weight": 1, "natural_mortality": 0.2},
    "seasons": [{"processes": ["fishing", "natural_mortality", "ageing", "recruitment"]}],
    "recruitment": {"mean": 100},
    "fleets": {"nets": {"catch": {"table": "catch.csv"}}},
}
CATCH = 150


def unfished(mortality, recruits):
    return recruits / (1 - np.exp(-mortality))


def second_year(mortality, recruits):
    return (unfished(mortality, recruits) - CATCH) * np.exp(-mortality) + recruits


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.toml").write_text(dump_toml(MODEL))
    (tmp_path / "catch.csv").write_text(f"year,catch\n1,{CATCH}\n2,0\n")
    return {
        "format": 1,
        "model": str(tmp_path / "model.toml"),
        "axes": {
            "m": {"key": "population.natural_mortality", "first": 0.2, "last": 0.5, "count": 4},
            "r": {"key": "recruitment.mean", "values": [200, 20, 80]},
        },
        "quantities": {
            "total_biomass": {"target": second_year(0.27, 130)},
            "rate": {
                "of": "landings",
                "over": "total_biomass",
                "year": 1,
                "target": CATCH / unfished(0.27, 130),
            },
            "left": {"of": "total_biomass", "relative_to": 1},
        },
        "series": {"points": {"mine": {"m": 0.25, "r": 90}}},
    }


def test_the_grid_its_crossing_and_its_series(study):
    tables = instar.sweep(study).tables
    grid = tables["sweep_grid"]
    assert list(grid.r[:3]) == [20, 80, 200] and list(grid.m.unique()) == [0.2, 0.3, 0.4, 0.5]
    before, after = unfished(grid.m, grid.r), second_year(grid.m, grid.r)
    taken = 0.9 * before > CATCH
    assert list(grid.status) == ["done" if each else "catch not taken" for each in taken] and not taken.all()
    for name, expected in (("total_biomass", after), ("rate", CATCH / before), ("left", after / before)):
        np.testing.assert_allclose(grid[name], expected.where(taken))
    (crossing,) = tables["sweep_crossings"].itertuples()
    assert crossing.solved and (crossing.m, crossing.r) == pytest.approx((0.27, 130), rel=1e-4)
    series = tables["sweep_series"].query("point == 'mine' and quantity == 'total_biomass'")
    np.testing.assert_allclose(series.value, [unfished(0.25, 90), second_year(0.25, 90)])


def test_one_target_is_solved_along_the_first_axis_for_each_named_value(study):
    study["axes"]["r"]["values"] = {"few": 100, "many": {"base": 100, "times": 1.2}}
    study |= {"quantities": {"total_biomass": {"year": 1, "target": 400}}, "series": {}}
    found = instar.sweep(study).tables["sweep_crossings"]
    assert list(found.r) == ["few", "many"]
    np.testing.assert_allclose(found.m, -np.log(1 - np.array([100, 120]) / 400), rtol=1e-6)


def test_every_crossing_is_found_and_one_that_runs_do_not_confirm_is_marked():
    def misses(place):
        return np.stack([place[0] ** 2 + place[1] ** 2 - 1, place[0] - place[1]], -1)

    axis = np.linspace(-2, 2, 9)
    grid = misses(np.meshgrid(axis, axis, indexing="ij"))
    found = find_crossings([axis, axis], grid, misses)
    np.testing.assert_allclose([each.place for each in found], [[-(0.5**0.5)] * 2, [0.5**0.5] * 2], atol=1e-5)
    assert [each.solved for each in find_crossings([axis, axis], grid, lambda _: np.full(2, np.nan))] == [
        False
    ] * 2
    assert find_crossings([axis, axis], grid + 9, lambda place: misses(place) + 9) == []


def test_values_that_clash_and_axes_that_do_nothing_are_reported(study):
    study["axes"] = {
        "first": {"key": "population.ages.first", "values": [0, 1]},
        "last": {"key": "population.ages.last", "values": [2, 3]},
        "name": {"key": "name", "values": ["a", "b"]},
    }
    study |= {"quantities": {"depletion": {}}, "series": {}, "changes": {"population.ages.last": 5}}
    study["axes"]["first"]["values"].append(3)
    results = instar.sweep(study)
    grid = results.tables["sweep_grid"]
    assert set(grid.query("first == 3").status) == {"invalid"} and set(grid.query("first < 3").status) == {
        "done"
    }
    assert "The axis 'name' changes none of the reported quantities." in results.summaries["sweep"]["notes"]


@pytest.mark.parametrize(
    ("section", "name", "value", "words"),
    [
        ("axes", "r", {"key": "recruitment.meen", "values": [1]}, "axes.r.*Did you mean 'mean'"),
        ("axes", "r", {"key": "recruitment.mean", "values": [-5, 1]}, "axes.r.*with the value -5"),
        ("axes", "r", {"key": "recruitment.mean", "values": [1, 1.0]}, "more than once"),
        ("axes", "r", {"key": "recruitment.mean", "first": 1}, "all of first, last and count"),
        ("axes", "r", {"key": "population", "values": [1]}, "also set by"),
        ("axes", "status", {"key": "name", "values": ["a"]}, "another column"),
        ("quantities", "x", {"of": "landing"}, "quantities.x.*Did you mean 'landings'"),
        ("quantities", "depletion", {"year": 9}, "found 9, but expected 1 to 3"),
        ("quantities", "depletion", {"area": "north"}, "area.*found 'north'"),
        ("series", "points", {"p": {"m": 0.2}}, "needs a value for the axis 'r'"),
        ("series", "points", {"p": {"m": -1, "r": 5}}, "points.p.*natural_mortality"),
        ("series", "quantities", ["depleton"], "series.quantities.*'depletion'"),
    ],
)
def test_bad_input_is_refused_by_name(study, section, name, value, words):
    study[section][name] = value
    with pytest.raises(instar.InputError, match=words):
        instar.sweep(study)


def test_too_large_a_grid_is_refused_at_once(study):
    study["axes"] = {
        name: each | {"values": None, "first": 1, "last": 2, "count": 500}
        for name, each in study["axes"].items()
    }
    with pytest.raises(instar.InputError, match="250,000 combinations"):
        instar.sweep(study)


@pytest.mark.parametrize(("axes", "figure"), [(["m", "r"], "crossings"), (["m"], "lines_rate")])
def test_the_commands(study, tmp_path, capsys, axes, figure):
    study |= {"axes": {name: study["axes"][name] for name in axes}, "series": {}, "name": "<b>Nets</b>"}
    (tmp_path / "study.toml").write_text(dump_toml(study))
    for words in (["check"], ["sweep", "--out", str(tmp_path / "out")]):
        with pytest.raises(SystemExit) as stopped:
            main([*words, str(tmp_path / "study.toml"), "--json"])
        assert stopped.value.code == 0
    checked, swept = map(json.loads, capsys.readouterr().out.splitlines())
    assert (
        checked["combinations"] == swept["combinations"] == len(pd.read_csv(tmp_path / "out/sweep_grid.csv"))
    )
    assert (tmp_path / f"out/figures/{figure}.svg").is_file()
    assert "<b>Nets" not in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_time_limit_keeps_the_finished_part_of_the_grid(study, tmp_path, clock, monkeypatch):
    whole, at = instar.sweep(study).tables["sweep_grid"], Sweep.at
    each = (whole.iloc[:, 0] == whole.iloc[0, 0]).sum()
    monkeypatch.setattr(Sweep, "at", lambda *arguments: (clock.advance(1), at(*arguments))[1])
    (tmp_path / "study.toml").write_text(dump_toml(study))
    with pytest.raises(SystemExit) as stopped:
        main(
            [
                "sweep",
                str(tmp_path / "study.toml"),
                "--out",
                str(tmp_path / "out"),
                "--time-limit",
                str(2 * each + 1),
            ]
        )
    results = instar.load_results(tmp_path / "out")
    assert stopped.value.code == 4 and "time limit" in results.summaries["sweep"]["notes"][0]
    assert results.tables["sweep_grid"]["status"].tolist() == whole["status"][: 2 * each].tolist()


def morwong_by_loop(mobility, fished):
    """Haddon and others' Eqs. 1 to 13, in which only the mature share moves. Axes are (area, sex, age)."""
    age, habitat = np.arange(41), np.array([fished, 1 - fished])[:, None, None]
    length = np.array([[442], [520]]) * (1 - np.exp(-0.2 * (age + np.array([[3.9], [2.3]]))))
    weight, mature = 1.641e-11 * length**2.989, 1 / (1 + 19 ** (2.5 - age))
    legal = norm.cdf(460, length, 0.05 * length) - norm.cdf(360, length, 0.05 * length)
    kept = (length / 400) ** 50 * np.exp(50 - length / 8) * legal
    survivors = np.exp(-0.05 * age) / np.where(age == 40, 1 - np.exp(-0.05), 1)
    recruits = 1200 / (survivors * mature * weight[0]).sum()
    numbers, biomass = recruits * habitat * survivors * np.ones((2, 1)), []

    def caught(f):
        return numbers[0] * f * kept / (f * kept + 0.05) * (1 - np.exp(-f * kept - 0.05))

    for catch in pd.read_csv(example_folder("banded-morwong") / "assumed_catch.csv").catch[:13]:
        spawning = (numbers[:, 0] * mature * weight[0] * (age > 0)).sum() / 1200
        numbers[..., :1] = habitat * recruits * 3 * spawning / (0.25 + 2.75 * spawning)
        biomass.append((numbers * kept * weight).sum((1, 2)))
        f = brentq(lambda f, catch=catch: (caught(f) * weight).sum() - catch, 0, 9)
        landed, left = caught(f), numbers * np.exp(-0.05 - np.array([f, 0])[:, None, None] * kept)
        numbers = np.concatenate(
            [0 * left[..., :1], left[..., :-2], left[..., -2:].sum(-1, keepdims=True)], -1
        )
        moving = mobility * mature * numbers
        numbers += habitat * moving.sum(0) - moving
    return landed[0].sum() / landed.sum(), landed[0, 15:].sum() / landed[0].sum(), np.array(biomass)


def test_banded_morwong_follows_the_papers_equations():
    folder = example_folder("banded-morwong")
    study = tomllib.loads((folder / "study.toml").read_text("utf-8")) | {"model": str(folder / "model.toml")}
    for name, values in (
        ("mobility", [0.0, 0.3]),
        ("fished_share", [0.2, 0.5]),
        ("unfished_biomass", [1200]),
    ):
        study["axes"][name]["values"] = values
    tables = instar.sweep(study).tables
    assert list(tables["sweep_grid"].status) == ["catch not taken", "done", "done", "done"]
    for row in tables["sweep_grid"][1:].itertuples():
        expected = morwong_by_loop(row.mobility, row.fished_share)[:2]
        assert (row.female_share, row.females_15_and_over) == pytest.approx(expected, rel=1e-4)
    series = tables["sweep_series"].query("quantity == 'exploitable_biomass' and area != 'all'")
    np.testing.assert_allclose(series.value, morwong_by_loop(0.1575, 0.34)[2].T.ravel(), rtol=1e-4)


def test_a_sweep_of_a_fit_uses_its_estimates(study, tmp_path):
    data = {"survey": {"type": "index", "table": "survey", "sd": 0.1, "catchability": 1}}
    survey = pd.DataFrame({"year": [1], "value": [unfished(0.2, 130)]})
    model = instar.load_model(tmp_path).changed(
        {"recruitment.mean": {"start": 100}, "data": data}, {"survey": survey}
    )
    save_results(instar.fit(model), tmp_path / "fit", {})
    del study["model"], study["axes"]["r"], study["series"]
    study |= {"fit": str(tmp_path / "fit"), "quantities": {"total_biomass": {}}}
    grid = instar.sweep(study).tables["sweep_grid"]
    np.testing.assert_allclose(grid.total_biomass, second_year(grid.m, 130), rtol=1e-5)
    study["axes"]["r"] = {"key": "recruitment.mean.start", "values": [1]}
    with pytest.raises(instar.InputError, match="estimates replace starting values"):
        instar.sweep(study)
