"""The look shared by every figure, and helpers that keep drawing cheap.

Figures have fixed margins and never touch pyplot: automatic layout measures every label several times.
The report applies `style()` while chapters are drawn; under it no text is read as mathematics.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from instar.report.labels import spaced

# The palette of Okabe and Ito (2008), which stays distinct under the common colour-vision deficiencies.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
DASHES = ("-", "--", ":", "-.")
WIDTH = 9.0  # inches
FONT_SIZE = 9.0  # points

_STYLE: dict[Any, Any] = {
    "font.size": FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": FONT_SIZE,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # A fixed height spares measuring the axes.
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "instar",
}
NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def style() -> Iterator[None]:
    """Draw in the report's style, whatever the user's own Matplotlib settings, and restore those after."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that Matplotlib lacks.
        warnings.filterwarnings(
            "ignore", message="Glyph .* missing from|Matplotlib currently does not support"
        )
        yield


def panels(
    titles: Sequence[str] = ("",),
    *,
    xlabel: str,
    ylabel: str,
    columns: int | None = None,
    height: float | None = None,
    legend_rows: int = 0,
) -> tuple[Figure, list[Axes]]:
    """A figure with one Axes for each title, and one pair of axis labels.

    Each Axes costs some 30 ms, so keep to a dozen or so.

    Args:
        height: Of each row of panels, in inches.
        legend_rows: Rows to leave free at the top for `legend`.
    """
    columns = columns or (1 if len(titles) == 1 else 2 if len(titles) in (2, 4) else 3)
    rows = math.ceil(len(titles) / columns)
    height = height or (2.8 if len(titles) == 1 else 2.2)
    left, right, bottom, top = 0.3, 0.2, 0.25, 0.1 + 0.22 * legend_rows
    tick_width, tick_height, title_height = 0.7, 0.3, 0.25 if any(titles) else 0.05
    total = bottom + rows * height + top
    width = (WIDTH - left - right) / columns
    figure = Figure(figsize=(WIDTH, total))
    all_axes = []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        x, y = left + column * width + tick_width, bottom + (rows - 1 - row) * height + tick_height
        inner_height = height - tick_height - title_height
        axes = figure.add_axes((x / WIDTH, y / total, (width - tick_width) / WIDTH, inner_height / total))
        axes.xaxis.set_major_locator(MaxNLocator(8 if columns == 1 else 4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if title:
            axes.set_title(shorten(title, int((width - tick_width) * 14)))
        all_axes.append(axes)
    figure.text(0.54, 0.08 / total, xlabel, ha="center", va="bottom")
    middle = (bottom + rows * height / 2) / total
    figure.text(0.22 / WIDTH, middle, ylabel, ha="center", rotation=90, rotation_mode="anchor")
    return figure, all_axes


def legend(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """Name the labelled lines of `axes` above the panels, in the rows that `panels` left free."""
    artists: list[Any] = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
    # Matplotlib drops labels that start with an underscore, which a user's names may.
    named = [
        a
        for a in artists
        if not re.fullmatch(r"_(child\d+|container\d+|nolegend_)|", str(a.get_label() or ""))
    ]
    labels = [shorten(str(artist.get_label()), 100 // columns).replace("_", "\u200b_", 1) for artist in named]
    if named:
        figure.legend(named, labels, loc="upper center", ncols=columns, borderaxespad=0.1)


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the `index`th line; 28 lines are told apart."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index // len(COLOURS) % len(DASHES)],
    }


def band(
    axes: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = BLUE, **options: Any
) -> None:
    """Shade an interval."""
    x, lower, upper = (np.asarray(values, dtype=float) for values in (x, lower, upper))
    axes.fill_between(x, lower, upper, **{"color": colour, "alpha": 0.2, "linewidth": 0, **options})


def whole_years(axes: Axes, most: int = 6) -> None:
    """Put the horizontal ticks on whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def log_scale(axes: Axes, which: str = "y") -> None:
    """A logarithmic axis with plain labels; Matplotlib's own are mathematics, which the style turns off."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def with_unit(label: str, unit: str | None) -> str:
    """An axis label such as "Size (mm)"."""
    return f"{label} ({unit})" if unit else label


def shorten(text: str, most: int) -> str:
    """A label in words, on one line of at most `most` characters. It is cut in the middle: names differ at their ends."""
    text = " ".join(spaced(text).split())
    return text if len(text) <= most else f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"


def add_mark(figure: Figure, mark: str) -> None:
    """Put `mark` (such as "Simulated data") in the figure's corner, so that copies carry it."""
    if mark:
        corner = 0.08 / figure.get_figheight()
        figure.text(0.995, corner, mark, ha="right", va="bottom", color=VERMILION, size=FONT_SIZE - 1)


def to_svg(figure: Figure) -> bytes:
    buffer = io.StringIO()
    FigureCanvasSVG(figure).print_svg(
        buffer, metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
    )
    return NOT_XML.sub("?", buffer.getvalue()).encode()
