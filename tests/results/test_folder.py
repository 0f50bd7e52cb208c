import csv
import errno
import json
import os
import pathlib
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from instar.inputs.problems import InputError
from instar.results import Results, check_writable, load_results, save_results, swap

AWKWARD = ["=1+1", "<script>", "$x_", "../a", "NA", "", " é,\"ß'\r\n漢 ", "-x", "a;@b", "007", "\x00"]


def awkward_results():
    n = len(AWKWARD)
    table = pd.DataFrame(
        {
            "=text": AWKWARD,
            "real": [np.nan, np.inf, -0.1, 1e-300, *np.random.default_rng(1).normal(size=n - 4)],
            "single": np.arange(n, dtype="float32") / 3,
            "whole": np.arange(n) + 2**60,
            "year": pd.array([None, *range(1990, 1989 + n)], dtype="Int64"),
            "flag": np.arange(n) > 3,
            # From codes, since pandas 3.0 takes "\x00" and "" for one category.
            "kind": pd.Categorical.from_codes(list(map(sorted(AWKWARD).index, AWKWARD)), sorted(AWKWARD)),
            "mixed": pd.Series([1, "", None, 2.5, *AWKWARD[4:]], dtype=object),
        }
    )
    arrays = {
        "numbers": xr.DataArray(
            np.arange(2.0 * n).reshape(2, n),
            {"year": [1990, 1991], "area": AWKWARD, "open": ("year", [True, False]), "scalar": 3},
            ("year", "area"),
            attrs={"unit": "t"},
        ),
        "projected": xr.DataArray([1, 2, 3], {"year": [2001, 2002, 2003]}, name="other"),
        "posterior/m": xr.DataArray(np.ones((2, 3)), dims=("chain", "draw")),
        "nothing": xr.DataArray(np.zeros((0, 0)), {"parameter": np.array([], str)}, ("parameter", "other")),
        "one": xr.DataArray(2.5),
    }
    tables = {"all": table, "../a": table.iloc[3:5], "ALL": table.iloc[:0], "con": table.set_index("year")}
    summaries = {"study": {"text": AWKWARD, "none": None, "far": float("inf")}}
    return Results("Île <b>", summaries, tables, arrays, {"model.toml": "a = 'é'\r\n", "../../x.csv": "x"})


def small(value, table="catches"):
    return Results(
        "Stock", {"study": {"value": value}}, {table: pd.DataFrame({"x": [value]})}, {}, {"m": "m"}
    )


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def assert_same(found, expected):
    assert (found.title, found.summaries, found.inputs) == (
        expected.title,
        expected.summaries,
        expected.inputs,
    )
    assert (list(found.tables), list(found.arrays)) == (list(expected.tables), list(expected.arrays))
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)
    for name, array in expected.arrays.items():
        xr.testing.assert_identical(found.arrays[name], array)
        assert found.arrays[name].dtype == array.dtype


def test_results_come_back_whole_and_stay_in_their_folder(tmp_path):
    save_results(awkward_results(), tmp_path / "deep" / "out")
    assert_same(load_results(tmp_path / "deep" / "out"), awkward_results())
    assert all(name.startswith("deep/out/") for name in contents(tmp_path))
    assert len({name.lower() for name in contents(tmp_path) if name.count("/") == 2}) == 6


def test_other_programs_read_the_arrays(tmp_path):
    save_results(awkward_results(), tmp_path)
    with xr.open_dataset(tmp_path / "results.nc", engine="h5netcdf") as root:
        assert root["numbers"].sel(year=1991, area="=1+1") == len(AWKWARD)
        assert root["projected"].dims == ("year_2",)
        assert json.loads(root.attrs["summaries"])["study"]["far"] is None
    with xr.open_dataset(tmp_path / "results.nc", engine="h5netcdf", group="posterior") as posterior:
        assert posterior["m"].dims == ("chain", "draw")


def test_no_cell_is_a_formula(tmp_path):
    save_results(awkward_results(), tmp_path)
    with (tmp_path / "all.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream))
    assert [rows[0][0], rows[1][0], rows[1][6], rows[8][0], rows[9][0]] == [
        "'=text",
        "'=1+1",
        "'=1+1",
        "'-x",
        "a;'@b",
    ]
    assert rows[3][1] == "-0.1"


def test_stale_files_go_and_the_users_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    theirs = {"catches.csv": b"mine", "figures/map.svg": b"map", "replicates/1.npz": b"1"}
    for name, content in theirs.items():
        swap.write_durably(tmp_path / name, content)
    save_results(small(1), ".", {"figures/old.svg": b"old"})
    assert save_results(small(2), ".")["catches.csv"].read_text().split() == ["x", "2"]
    save_results(small(3, "other"), ".")
    assert contents(tmp_path).items() >= theirs.items()
    assert contents(tmp_path).keys() - theirs.keys() == {"results.nc", "other.csv", "inputs/m", swap.LISTING}


def test_an_edited_table_is_kept_aside(tmp_path):
    save_results(small(1), tmp_path)
    (tmp_path / "catches.csv").write_text("my notes")
    assert load_results(tmp_path).tables["catches"].x[0] == 1
    save_results(small(2), tmp_path)
    assert (tmp_path / "catches.edited.csv").read_text() == "my notes"
    assert (tmp_path / "catches.csv").read_text().split() == ["x", "2"]


def test_a_full_disk_leaves_earlier_results(tmp_path, monkeypatch):
    save_results(small(1), tmp_path)
    before = contents(tmp_path)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_results(small(2), tmp_path)
    assert contents(tmp_path) == before


def test_a_kill_at_any_step_leaves_one_whole_set_of_results(tmp_path, monkeypatch):
    folder, snapshots = tmp_path / "out", []
    save_results(small(1, "old"), folder)

    def photographed(operation):
        def step(*arguments):
            snapshots.append(shutil.copytree(folder, tmp_path / str(len(snapshots))))
            return operation(*arguments)

        return step

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(pathlib.Path, name, photographed(getattr(pathlib.Path, name)))
        save_results(small(2, "new"), folder)
    seen = set()
    for snapshot in snapshots:
        results = load_results(snapshot)
        seen.add(results.summaries["study"]["value"])
        assert [path.stem for path in snapshot.glob("*.csv")] == list(results.tables)
        save_results(small(3), snapshot)
        assert [path.name for path in snapshot.glob("*.csv")] == ["catches.csv"]
    assert seen == {1, 2}


def test_a_strangers_listing_cannot_delete_files_elsewhere(tmp_path):
    save_results(small(1), tmp_path / "out")
    shutil.copy(tmp_path / "out" / "catches.csv", tmp_path / "thesis.csv")
    listing = tmp_path / "out" / swap.LISTING
    listing.write_text(listing.read_text().replace("catches.csv", "../thesis.csv"))
    save_results(small(2), tmp_path / "out")
    assert (tmp_path / "thesis.csv").exists()


def test_unusable_folders_are_explained(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        load_results(tmp_path / "out")
    path = save_results(small(1), tmp_path / "out")["results.nc"]
    with pytest.raises(InputError, match=r"Did you mean .*out"):
        load_results(tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["instar_format"] = 2
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        load_results(path.parent)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        load_results(path.parent)


def test_check_writable_refuses_early_and_leaves_nothing(tmp_path):
    check_writable(tmp_path / "a" / "b")
    assert not list(tmp_path.iterdir())
    (tmp_path / "results.nc").write_text("someone else's")
    with pytest.raises(InputError, match="will not replace"):
        check_writable(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        check_writable(tmp_path / "results.nc" / "out")


def test_results_saved_in_format_1_still_open():
    assert_same(
        load_results(pathlib.Path(__file__).parents[1] / "format_1" / "awkward_results"), awkward_results()
    )
