import dataclasses
from html import unescape

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

from instar.report import ReportError, rebuild_report, write_results
from instar.report.blocks import cell_text, number
from instar.report.fit.compositions import mean_sizes, pooled
from instar.report.grid import Panel, draw
from instar.results import load_results, save_results
from instar.results.folder import load_with_provenance


def test_the_summary_gives_the_status_and_every_figure_is_marked(make_fit, tmp_path):
    settings = dict(mpl.rcParams.copy())
    html = unescape(write_results(make_fit(), tmp_path).read_text("utf-8"))
    assert "2019 is estimated at 3,395 t (95% interval 2,716 to 4,243). That is 38% of the unfished" in html
    assert "12% lower than in 2014" in html  # 1 − exp(−5/40)
    assert '<td>q</td><td>m</td><td class="n">−0.75</td>' in html  # −1.5 / √(4 × 1)
    drawn = list((tmp_path / "figures").iterdir())
    assert len(drawn) == html.count("<img") > 15
    assert all(b"Simulated data" in path.read_bytes() for path in drawn)
    assert mpl.rcParams["text.parse_math"] == settings["text.parse_math"] is True


def test_a_failed_fit_with_no_data_or_intervals_says_so_first(make_fit, tmp_path):
    full = make_fit()
    tables = {name: table.iloc[:0] for name, table in full.tables.items()}
    tables["quantities"] = full.tables["quantities"].assign(lower=np.nan, upper=np.nan, estimate=np.nan)
    status = full.summaries["fit"]["status"] | dict.fromkeys(["estimate", "lower", "upper", "depletion"])
    summary = full.summaries["fit"] | {"converged": False, "status": status, "objective": float("nan")}
    results = dataclasses.replace(full, summaries={"fit": summary}, tables=tables, arrays={})
    html = write_results(results, tmp_path).read_text("utf-8")
    assert html.index("did not converge") < html.index("no interval")
    assert "Fits to" not in html


def test_numbers_are_saved_when_drawing_fails(make_fit, tmp_path):
    results = make_fit()
    del results.tables["curves"]["value"]
    with pytest.raises(ReportError, match="results are saved"):
        write_results(results, tmp_path)
    assert load_results(tmp_path).summaries == results.summaries
    assert "could not be drawn" in (tmp_path / "report.html").read_text("utf-8")


def test_rebuilding_keeps_the_versions_that_made_the_results(make_fit, tmp_path):
    provenance = {"created": "2001-01-01 00:00 UTC", "versions": {"instar": "0.0.1"}}
    save_results(make_fit(), tmp_path, provenance=provenance)
    assert "Instar 0.0.1" in rebuild_report(tmp_path).read_text("utf-8")
    assert load_with_provenance(tmp_path)[1] == provenance


@pytest.mark.parametrize(
    ("value", "text"),
    [(12345.6, "12,346"), (0.09996, "0.100"), (-1.234, "−1.23"), (2e-7, "2.00e-07"), (0.0, "0"), (None, "–")],
)
def test_numbers_for_people(value, text):
    assert number(value) == text


def test_cells_for_people():
    assert [cell_text(cell) for cell in (1999.0, np.True_, pd.NA, np.nan)] == ["1999", "yes", "–", "–"]


def test_pooling_and_mean_size_against_sums_by_hand():
    rows = pd.DataFrame(
        {
            "sample": [0, 0, 1, 1],
            "time": [2000, 2000, 2001, 2001],
            "group": "",
            "size_lower": [5, 15] * 2,
            "size_upper": [15, 25] * 2,
            "middle": [10, 20] * 2,
            "sample_size": [100, 100, 25, 25],
            "observed": [0.2, 0.8, 0.7, 0.3],
            "predicted": [0.5, 0.5, 0.8, 0.2],
        }
    )
    np.testing.assert_allclose(pooled(rows).observed, [37.5 / 125, 87.5 / 125])
    np.testing.assert_allclose(
        mean_sizes(rows)[["observed", "predicted", "se"]], [[18, 15, 0.5], [13, 12, 0.8]]
    )


@pytest.mark.parametrize(("top", "tick"), [(40, "20"), (4e7, "20 million"), (0.004, "0.002")])
def test_a_point_is_drawn_level_with_the_tick_of_its_value(top, tick):
    panel = Panel("", "Year", "Biomass")
    panel.points([1990, 2000, 2010], [top / 8, top / 2, top])
    *patches, labels = draw([panel]).artists
    dots = next(patch for patch in patches if patch.get_capstyle() == "round").get_path().vertices
    places = {text: (x, y + 0.35 * size) for x, y, text, size, *_ in labels.entries}
    np.testing.assert_allclose(dots[2], [places["2000"][0], places[tick][1]], atol=0.06)


def test_sex_ratios_are_drawn_as_series_and_moults_have_no_time_at_liberty(make_fit, tmp_path):
    results = make_fit(classes=1)
    results.tables["tags"]["years_at_liberty"] = np.nan
    write_results(results, tmp_path)
    assert [path.name for path in tmp_path.glob("figures/*sizes*")] == ["fit_pots-sizes.svg"]
    growth = (tmp_path / "figures" / "fit_growth.svg").read_text("utf-8")
    assert "Residuals by size" in growth
    assert "Years at liberty" not in growth
