"""The command, its refusals and its notes."""

import json
import tomllib

import jax
import numpy as np
import pytest
from gmacs.gmacs_files import write
from gmacs.made_up import Curve, Mortality, Row, Stock, rows

from instar import InputError, import_gmacs, load_model
from instar.cli import main
from instar.forecast.settings import AdviceSettings
from instar.gmacs.importer import convert


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["import", "gmacs", *map(str, words), "--json"])
    return stop.value.code, json.loads(capsys.readouterr().out)


def test_the_command_writes_a_model_that_loads_and_never_replaces_an_edit_unasked(tmp_path, capsys):
    starter, out = write(Stock(), tmp_path / "gmacs", pin=False), tmp_path / "model"
    status, figures = command(capsys, starter, "--out", out)
    assert status == 0
    assert figures["n_parameters"] == load_model(out).describe()["n_parameters"]
    assert figures["notes"][0]["message"] in (out / "import-notes.txt").read_text(encoding="utf-8")
    assert command(capsys, starter, "--out", out)[0] == 0

    edit(out / "model.toml", "Made up", "Mine")
    (out / "survey_index.csv").unlink()
    status, figures = command(capsys, starter, "--out", out)
    assert (status, [problem["place"] for problem in figures["problems"]]) == (2, [str(out / "model.toml")])
    assert "Mine" in (out / "model.toml").read_text(encoding="utf-8")
    assert not (out / "survey_index.csv").exists()
    assert command(capsys, starter, "--out", out, "--overwrite")[0] == 0
    assert load_model(out).name == "Made up"


def test_every_option_that_cannot_be_honoured_is_refused_at_once_and_nothing_is_written(tmp_path):
    stock = Stock(sexes=2, beverton_holt=1, closed_form=1, continuous=(1, 1, 0, 1))
    stock.likelihood, stock.multiplier = 7, Row(1.0)
    stock.mortality[0] = Mortality(Row(0.2), copy_of=1)
    starter = write(stock, tmp_path / "gmacs", pin=False)
    with pytest.raises(InputError) as refusal:
        import_gmacs(starter, tmp_path / "model")
    for option in (
        "group 1 depends on itself",
        "instantaneous fishing with natural mortality, in season 3",
        "Beverton-Holt",
        "closed-form catchability of index 1",
        "multiplier with likelihood 7",
    ):
        assert option in str(refusal.value)
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"catchability": Row(0.8, prior=(2, 0, 1))}, r"a.ctl, line \d+: a prior of type 2"),
        ({"survey_cv": 0, "extra_cv": Row(0.0, phase=-1)}, r"a.dat, line \d+: an index with a CV of 0"),
    ],
)
def test_an_impossible_value_is_refused_at_its_own_line(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        convert(write(Stock(**settings), tmp_path, pin=False))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("log_sd", [700, 1e300])
def test_a_value_that_overflows_is_refused(tmp_path, log_sd):
    stock = Stock()
    stock.core[5].value = log_sd
    with pytest.raises(InputError, match=r"recruitment\.deviations"):
        convert(write(stock, tmp_path, pin=False))


def test_flat_curves_with_their_old_codes_are_caught_in_a_new_layout(tmp_path):
    starter = write(Stock(), tmp_path, pin=False)
    edit(tmp_path / "a.ctl", "\n2 5 5 #", "\n2 6 6 #")
    with pytest.raises(InputError, match=r"a retention curve for males that Trawl does not keep.*type 6"):
        convert(starter)


def test_what_is_left_out_or_differs_gets_a_note(tmp_path):
    stock = Stock(
        moult_type=3, moult=rows(*[0.5] * 6), increment_type=2, growth=rows(*[9.0] * 7), growth_data=1
    )
    stock.core[6].phase = 3  # Steepness, with no stock-recruit relation.
    stock.selectivity.rows[0] = Row(88.0, group=1, blocks=(80.0, 90.0), deviation_type=2, years=3)
    stock.catches[0][0][4:6] = 0, 0
    stock.indices[0][1] = 1999
    stock.indices[-1][0] = 1
    notes = "\n".join(map(str, convert(write(stock, tmp_path, pin=False)).notes))
    for note in (
        "DIFFERS FROM GMACS: each class has its own moult probability",
        "the moult increments are left out",
        "DIFFERS FROM GMACS: where a block, a covariate or deviations share a year",
        "the rows of 2001 have no catch or effort",
        "this parameter has no effect",
        "index 1: rows of 1999 are left out",
        "rows of index series 2 have another catchability id",
    ):
        assert note in notes


def test_a_fleets_name_is_never_a_path_or_a_formula(tmp_path):
    starter = write(Stock(), tmp_path / "gmacs")
    edit(tmp_path / "gmacs" / "a.dat", "Pot Trawl Survey", '../=Pôt" ../=pot 漁')
    model = import_gmacs(starter, tmp_path / "model")
    assert list(model.settings.fleets) == ["pot", "pot_2", "fleet"]
    assert {path.name for path in tmp_path.iterdir()} == {"gmacs", "model"}


def test_phases_above_the_last_are_fixed(tmp_path):
    starter = write(Stock(), tmp_path, pin=False)
    edit(starter, "0 10 -1", "0 1 -1")
    parameters = convert(starter).model.parameters
    free = {name.split("[")[0] for name, free in zip(parameters.names, parameters.free, strict=True) if free}
    assert free == {"fleets.pot.rate", "fleets.trawl.rate", "data.pot_index.catchability"}


def test_a_fleet_may_fish_in_different_seasons_in_different_years(tmp_path):
    stock = Stock(sexes=2)
    for series in (stock.catches[0], stock.catches[1], stock.catches[3]):
        for row in series:
            row[1] = 3 if row[0] in (2004, 2008) else 2
    model = convert(write(stock, tmp_path)).model
    rates = model.run().history.rates.fleets["pot"].rate[:-1, :, 0, :, 0]
    expected = np.zeros_like(rates)
    for (year, _), deviation in zip(stock.fished[0], stock.f_deviations[0], strict=True):
        females = dict(zip(stock.female_years, stock.female_deviations, strict=True)).get(year, 0)
        season = 2 if year in (2004, 2008) else 1
        expected[year - 2001, season] = 0.3 * np.exp(deviation) * np.array([1, 0.4 * np.exp(females)])
    np.testing.assert_allclose(rates, expected, rtol=1e-9)
    assert sum(name.startswith("pot_f[") for name in model.parameters.names) == len(stock.fished[0])


def test_the_projection_file_becomes_advice(tmp_path):
    imported = convert(write(Stock(sexes=2), tmp_path, pin=False))
    advice = tomllib.loads(imported.files["model.toml"])["advice"]
    assert AdviceSettings.model_validate(advice).fleets == ["pot"]
    assert (advice["years"]["fishing"], advice["years"]["natural_mortality"]) == ("2006-2008", "2008")
    assert advice["overfishing_limit"] == {"tier": 3, "alpha": 0.1, "beta": 0.25, "buffer": 0.2}
    assert [each.get("rate") for each in advice["scenarios"].values()] == [0.1, 0.2, None]
    assert advice["projection"]["years"] == {"natural_mortality": "2001-2008", "season_length": "2001-2008"}
    future = imported.model.changed(advice["changes"]).parameters.names
    assert {name.split(".")[0] for name in set(imported.model.parameters.names) - set(future)} == {
        "pot_female_f_deviations"
    }


def test_the_options_added_for_crabs_have_the_right_gradient(tmp_path):
    stock = Stock(
        shells=2,
        growth_data=3,
        initial_state=3,
        recruit_density=1,
        matrix_type=7,
        increment_type=0,
        growth=rows(140.0, 0.2, 0.1, 0.2),
        selectivity=Curve(7, rows(15.0, 84.5, 25.0, 96.0)),
        penalties={2: 1},
    )
    model = convert(write(stock, tmp_path)).model
    engine, start = model.engine, model.parameters.start
    direction = np.random.default_rng(1).normal(size=len(start)) * 1e-6
    _, slope = jax.jit(lambda theta: jax.jvp(engine.objective, (theta,), (direction,)))(start)
    difference = (engine.objective(start + direction) - engine.objective(start - direction)) / 2
    assert slope == pytest.approx(difference, rel=1e-5)
