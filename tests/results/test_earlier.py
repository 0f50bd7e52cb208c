"""What becomes of the results that a folder already holds."""

import pandas as pd
import pytest
import xarray as xr

from instar import Results, load_results, write_results


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("instar.report.writing._draw", lambda *_: {"report.html": b""})


def made_up(analysis, *tables, model="m = 1", catch="1"):
    frames = {name: pd.DataFrame({"x": [1]}) for name in tables}
    if analysis != "fit":
        return Results("Study", {analysis: {}}, frames, {}, {"study.toml": analysis})
    inputs = {"model.toml": f'{model}\ntable = "catch.csv"', "catch.csv": catch}
    return Results("Stock", {"fit": {}}, frames, {"estimate": xr.DataArray([1.0])}, inputs)


def test_studies_share_a_folder_and_each_replaces_only_its_own(tmp_path):
    for results in (
        made_up("mse", "performance", "tuning"),
        made_up("fit", "parameters"),
        made_up("simtest", "simtest_errors"),
        made_up("mse", "performance"),
        made_up("fit", "parameters"),
    ):
        write_results(results, tmp_path)
    saved = load_results(tmp_path)
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"parameters", "performance", "simtest_errors"}
    assert (saved.title, saved.inputs["study.toml"], saved.inputs["simtest/study.toml"]) == (
        "Stock",
        "mse",
        "simtest",
    )
    assert not (tmp_path / "earlier").exists()


@pytest.mark.parametrize(
    "later",
    [
        made_up("csa", "parameters"),
        made_up("mse", "posterior"),
        made_up("fit", model="m = 2"),
        made_up("fit", catch="2"),
    ],
)
def test_results_that_cannot_stay_are_set_aside_whole(tmp_path, later, caplog):
    sampled = made_up("fit", "parameters").extended(made_up("sample", "posterior"))
    write_results(sampled, tmp_path)
    write_results(later, tmp_path)
    assert list(load_results(tmp_path).summaries) == list(later.summaries)
    assert list(load_results(tmp_path / "earlier" / "1").summaries) == ["fit", "sample"]
    assert (tmp_path / "earlier" / "1" / "posterior.csv").exists() and "earlier" in caplog.text


def test_results_that_cannot_be_opened_are_kept(tmp_path):
    write_results(made_up("fit"), tmp_path)
    (tmp_path / "results.nc").write_bytes(b"damaged")
    write_results(made_up("fit"), tmp_path)
    assert (tmp_path / "earlier" / "1" / "results.nc").read_bytes() == b"damaged"
