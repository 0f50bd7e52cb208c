"""Folders and versions: what is found, what is assumed, and what is too old."""

import re

import numpy as np
import pytest
from gmacs.gmacs_files import write
from gmacs.made_up import FIRST, LAST, VERSION_3, Curve, Row, Stock, rows
from gmacs.plain_loops import Loops
from gmacs.test_reading import edit

from instar import InputError
from instar.gmacs.importer import convert


def notes(imported):
    return imported.files["import-notes.txt"]


def test_a_missing_pin_file_is_noted_and_the_control_file_s_values_stand(tmp_path):
    plain = convert(write(Stock(), tmp_path / "plain", pin=False))
    starter = write(Stock(), tmp_path / "asked")
    (starter.parent / "gmacs.pin").unlink()
    imported = convert(starter)
    assert "gmacs.pin: the starter file asks for this file, but it is not there" in notes(imported)
    assert imported.files["model.toml"] == plain.files["model.toml"]


def test_a_folder_needs_no_starter_file_if_its_inputs_are_plain(tmp_path):
    starter = write(Stock(), tmp_path, pin=False)
    expected = convert(starter).model.run().objective()
    (tmp_path / "gmacs_in.dat").write_text("An echo that GMACS wrote.", encoding="utf-8")
    starter = starter.rename(tmp_path / "gmacs_25.dat")
    assert convert(tmp_path).model.name == "Made up"
    starter.unlink()
    imported = convert(tmp_path)
    assert "there is no starter file" in notes(imported)
    assert imported.model.run().objective() == expected
    (tmp_path / "b.ctl").touch()
    with pytest.raises(InputError, match=r"2 files end in \.ctl: a\.ctl, b\.ctl"):
        convert(tmp_path)


def test_gmacs_dat_is_the_starter_even_beside_one_with_a_like_name(tmp_path):
    write(Stock(), tmp_path, pin=False)
    (tmp_path / "a.dat").rename(tmp_path / "Gmacs_data.dat")
    edit(tmp_path / "gmacs.dat", "a.dat", "Gmacs_data.dat")
    assert convert(tmp_path).model.name == "Made up"


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("gmacs.dat", "a.dat a.ctl a.prj 0 0.1 1 1 1 1 1 0"),
        ("a.ctl", "9 " + "14.3 -7 30 -2 0 -7 30 " * 9 + "9999"),
        ("a.ctl", "2001 2008 0 2 -1 0.5 2 1 0 1 200 " + "14.3 -7 30 -2 0 -7 30 " * 9),
        ("a.ctl", "1 1 2003 2004\n2001 2008 0\n" + "1 1 1 0 88 40 200 0 10 200 2 2001 2008 0 0 0\n" * 2),
    ],
)
def test_files_from_before_2_20_are_called_so(tmp_path, file, text):
    starter = write(Stock(), tmp_path, pin=False)
    (tmp_path / file).write_text(text, encoding="utf-8")
    # Old data files fit no layout either, and are read first.
    edit(tmp_path / "a.dat", "2001 2008 4", "2001 2008 2009 4")
    with pytest.raises(InputError, match=f"^{file}: this file is from before 2.20") as refusal:
        convert(starter)
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize("version", [7, 32, VERSION_3])
def test_a_damaged_file_of_a_known_version_is_not_called_old(tmp_path, version):
    starter = write(Stock(), tmp_path, version, pin=False)
    edit(tmp_path / "a.ctl", "105.0", "x")
    with pytest.raises(InputError, match="moulting of males") as refusal:
        convert(starter)
    assert "before 2.20" not in str(refusal.value)


def test_the_version_in_gmacs_s_output_settles_how_joined_counts_are_weighted(tmp_path):
    stock = Stock(version=17, sexes=2, counts=True)
    starter = write(stock, tmp_path)
    assert "From 2.20.15 to 2.20.19 it first scaled each to 1" in notes(convert(starter))
    for stated, used in (("2.20.32", "2.20.15 to 2.20.26"), ("2.20.17", "2.20.17")):
        (tmp_path / "Gmacsall.out").write_text(f"## GMACS Version {stated}; Compiled", encoding="utf-8")
        imported = convert(starter)
        assert f"those of GMACS {used}." in notes(imported)
    parts = [Loops(stock).composition(series[0])[0] for series in stock.compositions[2:]]
    observed = imported.model.run().term("survey_sizes").observed[0].ravel()
    np.testing.assert_allclose(observed, np.concatenate(parts) / np.sum(parts))


@pytest.mark.parametrize(("version", "weight"), [(14, 0), (28, 1)])
def test_increments_count_only_in_versions_that_fitted_them(tmp_path, version, weight):
    model = convert(write(Stock(growth_data=1), tmp_path, version)).model
    assert model.document["data"]["moult_increments"].get("weight", 1) == weight


@pytest.mark.parametrize("version", [32, VERSION_3])
def test_peeling_ends_the_model_early_and_leaves_its_past_alone(tmp_path, version):
    settings = {"version": version, "weight_type": 3, "survey": Curve(11), "growth_data": 3}
    whole = convert(write(Stock(**settings), tmp_path / "whole", pin=False)).model
    peeled = convert(write(Stock(**settings, peeled=2), tmp_path / "peeled", pin=False)).model
    assert (peeled.grid.first_year, peeled.grid.last_year) == (FIRST, LAST - 2)
    np.testing.assert_allclose(peeled.run().history.start, whole.run().history.start[:-2])
    assert peeled.datasets["survey_index"].years.max() == LAST - 1
    assert peeled.document["advice"]["years"]["fishing"] == "2006"


def test_an_open_block_runs_into_the_projection_from_2_20_39(tmp_path):
    stock = Stock(catchability=Row(0.8, group=3, blocks=(0.4,)))
    predicted = []
    for version in (36, 41):
        starter = write(stock, tmp_path / str(version), version, pin=False)
        edit(starter.parent / "a.ctl", "2004 2006 #", "2004 0 #")
        run = convert(starter).model.run()
        predicted.append(run.term("survey_index").predicted(run.history))
    np.testing.assert_allclose(predicted[1] / predicted[0], [1] * 7 + [0.5])


def test_a_closed_form_catchability_becomes_an_estimate_where_gmacs_ran_it(tmp_path):
    stock = Stock(version=26, closed_form=1, catchability=Row(0.8, phase=-1, prior=(1, 0.9, 0.2)))
    catchability = convert(write(stock, tmp_path)).model.document["data"]["survey_index"]["catchability"]
    assert catchability == {"start": 0.8, "bounds": [1e-12, 1e6]}


def test_instantaneous_fishing_may_share_a_season_with_the_m_of_unfished_years(tmp_path):
    starter = write(Stock(continuous=(1, 0, 1, 1)), tmp_path)
    before = convert(starter).model.run().history.start
    shares = ["0.1 0.1 0.5 0.3" if year == 2005 else "0.2 0 0.5 0.3" for year in range(FIRST, LAST + 1)]
    edit(tmp_path / "a.dat", "1 0.2 0.0 0.5 0.3", f"2 {' '.join(shares)}")
    np.testing.assert_allclose(convert(starter).model.run().history.start, before)


def test_a_beverton_holt_relation_is_imported_and_said_to_differ(tmp_path):
    stock = Stock(beverton_holt=1, initial_state=0)
    imported = convert(write(stock, tmp_path))
    series = {name: values[:, 0] for name, values in imported.model.run().series().items()}
    status = series["spawning_biomass"][:-2] / imported.model.run().unfished_spawning().item()
    expected = np.exp(7.2 + stock.recruit_deviations[1:]) * 2.8 * status / (0.3 + 2.5 * status)
    np.testing.assert_allclose(series["recruitment"][1 : LAST - FIRST + 1], expected)
    assert re.search("DIFFERS FROM GMACS: recruits deviate from the Beverton-Holt", notes(imported))


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (9, ("none", "truncated")),
        (10, ("none", "accumulated")),
        (11, ("truncated", "truncated")),
        (12, ("truncated", "accumulated")),
    ],
)
def test_growth_types_9_to_12_gain_ten_classes_at_most(tmp_path, form, expected):
    (part,) = convert(write(Stock(version=36, matrix_type=form), tmp_path)).model.growth
    settings = part.settings
    assert (settings.most_classes_gained, settings.shrinkage, settings.larger_gains) == (10, *expected)
    assert (settings.spread.get("of") == "size") == (form > 10)


def test_a_scaled_plateau_is_read_from_parameter_files_on_either_scale(tmp_path):
    stock = Stock(version=45, selectivity=Curve(15, rows(9.0, 80.0, 12.0, 0.4, Row(120.0, phase=-1))))
    starter = write(stock, tmp_path)
    logged = convert(starter).files["model.toml"]
    edit(tmp_path / "gmacs.pin", f"{np.log(0.4)} {np.log(120.0)}", "0.4 120")
    assert convert(starter).files["model.toml"] == logged
