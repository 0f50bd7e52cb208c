"""Figures outside the page."""

import io

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

from instar.report import rebuild_report, write_results
from instar.report.grid import Panel, draw
from instar.report.images import figures_of
from instar.results import Results


def pixels(figure, **options):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", **options)
    buffer.seek(0)
    return imread(buffer)[..., :3]


@pytest.mark.parametrize("options", [{"dpi": 72}, {"dpi": 150, "bbox_inches": "tight"}])
def test_a_dot_is_level_with_its_label_in_a_png(options):
    panel = Panel("$\\frac", "Year", "Biomass", zero=False)
    panel.points([1990, 2010], [10, 30])
    panel.points(2000, 20, "#FF0000", 8)
    figure = draw([panel])
    (label,) = (text for text in figure.findobj(Text) if text.get_text() == "20")
    label.set_color("#00FF00")
    red, green, blue = np.moveaxis(pixels(figure, **options), -1, 0)
    dot, tick = np.nonzero(red - green > 0.5)[0], np.nonzero(green - blue > 0.5)[0]
    assert abs(dot.mean() - tick.mean()) < 1.5 * options["dpi"] / 72


def test_every_figure_is_saved_in_each_format_under_one_name(make_fit, tmp_path):
    full = make_fit()
    results = Results("Stock", full.summaries, {"quantities": full.tables["quantities"]})
    write_results(results, tmp_path)
    names = {path.stem for path in tmp_path.glob("figures/*.svg")}
    assert len(names) > 1 and names == figures_of(results).keys()
    rebuild_report(tmp_path, ["png", "pdf"])
    for name in names:
        assert imread(tmp_path / "figures" / f"{name}.png").shape[1] == 1800
        assert (tmp_path / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    rebuild_report(tmp_path)  # Copies that are no longer kept up would go stale.
    assert {path.suffix for path in tmp_path.glob("figures/*")} == {".svg"}


def test_an_svg_is_written_without_measuring_its_labels(monkeypatch):
    from instar.report import grid, plots

    panel = grid.Panel("Survey", "Year", "Biomass (t)")
    panel.line([1, 2], [3, 4])
    monkeypatch.setattr(grid._Labels, "_text", None)
    assert b">Survey</text>" in plots.to_svg(grid.draw([panel]))
