"""Figures of one panel or hundreds, drawn without an Axes for each.

A Matplotlib Axes is slow to make and to draw. Here a panel only records its marks; `draw` scales
them, and joins all the marks of one style, across the whole figure, into a single path. The result is
an ordinary Matplotlib figure, which saves in any format.

    panel = Panel("Survey", "Year", "Biomass (t)")
    panel.band(years, lower, upper)
    panel.line(years, estimate, label="Estimate")
    blocks = figures("biomass", [panel], caption, alt)
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike

from instar.report.blocks import Figure
from instar.report.plots import BLUE, FONT_SIZE, GREY, INK, ORANGE, WIDTH, shorten

_POINTS = 72  # to the inch; all lengths here are in points
_LETTER = 0.6  # the width of a letter, as a share of the font's size
_BUBBLE_SIZES = 12
_KEY_ROW = 14
_ALIGNMENTS: dict[str, Any] = {
    "start": "left",
    "middle": "center",
    "end": "right",
}  # SVG's names to Matplotlib's


class Style(NamedTuple):
    """How marks look. Styles are painted in order of `layer`."""

    layer: int
    kind: str  # "fill", "line" or "dot"
    colour: str
    width: float = 0.0
    dashes: str = "-"
    opacity: float = 1.0


_AXIS = Style(2, "line", GREY, 0.7)
_GUIDE = Style(2, "line", GREY, 0.7, "--")


class _Mark(NamedTuple):
    style: Style
    x: np.ndarray
    y: np.ndarray  # NaN lifts the pen
    label: str = ""


def _floats(*values: ArrayLike) -> Sequence[np.ndarray]:
    return np.broadcast_arrays(*(np.atleast_1d(np.asarray(value, dtype=float)) for value in values))


def _pieces(*corners: np.ndarray) -> np.ndarray:
    """The i-th elements of `corners` as the i-th of many separate strokes."""
    return np.column_stack([*corners, np.full(len(corners[0]), np.nan)]).ravel()


@dataclass
class Panel:
    """One plot. Its limits take in all its marks.

    Attributes:
        zero: Whether the vertical axis includes zero.
        ceiling: Marks are cut off at this height, so that a vast interval cannot flatten the rest.
        rows: Names for the heights 0, 1, ..., in place of numbers.
    """

    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    zero: bool = True
    ceiling: float = math.inf
    rows: Sequence[str] = ()
    marks: list[_Mark] = field(default_factory=list)
    guides: list[float] = field(default_factory=list)

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str = BLUE,
        dashes: str = "-",
        width: float = 1.5,
        label: str = "",
    ) -> None:
        x, y = _floats(x, y)
        self.marks.append(_Mark(Style(5, "line", colour, width, dashes), x, y, label))
        if len(x) <= 3:  # A line through one point would not show.
            self.points(x, y, colour)

    def points(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str = INK,
        size: float = 3.5,
        opacity: float = 1,
        label: str = "",
    ) -> None:
        x, y = _floats(x, y)
        self.marks.append(_Mark(Style(4, "dot", colour, size, opacity=opacity), x, y, label))

    def band(
        self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = BLUE, label: str = ""
    ) -> None:
        x, lower, upper = _floats(x, lower, upper)
        known = np.flatnonzero(~np.isnan(lower + upper))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if known.size else ():
            outline = np.r_[x[run], x[run][::-1]], np.r_[lower[run], upper[run][::-1]]
            self.marks.append(_Mark(Style(0, "fill", colour, opacity=0.2), *outline, label))

    def ranges(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = GREY) -> None:
        """A vertical stroke at each x."""
        x, lower, upper = _floats(x, lower, upper)
        self.marks.append(_Mark(Style(3, "line", colour, 0.8), _pieces(x, x), _pieces(lower, upper)))

    def bars(
        self, left: ArrayLike, right: ArrayLike, height: ArrayLike, colour: str = "#BBBBBB", label: str = ""
    ) -> None:
        left, right, height = _floats(left, right, height)
        x, y = np.zeros((2, len(left), 4))
        x[:, :2], x[:, 2:], y[:, 1:3] = left[:, None], right[:, None], np.nan_to_num(height)[:, None]
        self.marks.append(_Mark(Style(1, "fill", colour), x.ravel(), y.ravel(), label))

    def bubbles(self, x: ArrayLike, y: ArrayLike, value: ArrayLike, largest: float, diameter: float) -> None:
        """Circles of area in proportion to |value|, up to `largest`: blue if positive, orange if negative."""
        x, y, value = _floats(x, y, value)
        steps = np.rint(np.sqrt(np.minimum(abs(value) / largest, 1)) * _BUBBLE_SIZES).clip(1) * np.sign(value)
        for step in np.unique(steps[abs(steps) > 0]):
            chosen = steps == step
            size = diameter * abs(step) / _BUBBLE_SIZES
            self.points(x[chosen], y[chosen], BLUE if step > 0 else ORANGE, size, 0.8)

    def guide(self, height: float) -> None:
        """A dashed horizontal line for reference."""
        self.guides.append(height)

    def extent(self) -> np.ndarray:
        """The least and greatest x, and the least and greatest y; NaN if there is nothing to show."""
        x = np.concatenate([[], *(mark.x for mark in self.marks)])
        y = np.concatenate([self.guides, [0.0] * self.zero, *(mark.y for mark in self.marks)])
        x, y = x[np.isfinite(x)], np.minimum(y[np.isfinite(y)], self.ceiling)
        return np.array([x.min(), x.max(), y.min(), y.max()]) if x.size and y.size else np.full(4, np.nan)


class _Scale(NamedTuple):
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]

    def place(self, values: Any, start: float, length: float) -> Any:
        return start + (values - self.low) * (length / (self.high - self.low))


@lru_cache(maxsize=256)
def _scale(low: float, high: float, most_ticks: int, whole: bool) -> _Scale:
    if math.isnan(low):
        low, high = 0.0, 1.0
    if high - low <= 1e-9 * abs(high):
        spread = 1.0 if whole or high == 0 else 0.1 * abs(high)
        low, high = (low - spread if low else 0.0), high + spread
    margin = 0.04 * (high - low)
    low, high = (low - margin if low else 0.0), high + margin
    locator = MaxNLocator(most_ticks, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2)
    values = locator.tick_values(low, high)
    largest = max(-low, high)
    unit, suffix = (1e9, " billion") if largest >= 2e9 else (1e6, " million") if largest >= 2e6 else (1, "")
    decimals = max(0, -math.floor(math.log10((values[1] - values[0]) / unit) + 1e-6))
    form = f"{',' if largest >= 1e4 else ''}.{decimals}f"
    if not 1e-3 < largest < 1e13:
        unit, suffix, form = 1, "", ".3g"
    ticks = [
        (value, format(value / unit, form).replace("-", "−") + suffix if value else "0") for value in values
    ]
    return _Scale(low, high, tuple(tick for tick in ticks if low <= tick[0] <= high))


class _Labels(Artist):
    """All of a figure's text.

    Matplotlib measures each label, which doubles the time to draw. An SVG's viewer can align text itself, so
    labels become Matplotlib's own `Text` only for other formats, or when someone asks for them.
    """

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[tuple[float, float, str, float, str, int]] = []
        self._texts: list[Artist] = []

    def get_children(self) -> list[Artist]:
        if not self._texts:
            self._texts = [self._text(*entry) for entry in self.entries]
        return self._texts

    def _text(self, x: float, y: float, words: str, size: float, align: str, angle: int) -> Text:
        return Text(
            x,
            y,
            words,
            color=INK,
            fontsize=size,
            horizontalalignment=_ALIGNMENTS[align],
            rotation=angle,
            rotation_mode="anchor",
            parse_math=False,
            usetex=False,
            transform=self.get_transform(),
            figure=self.figure,
        )

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        boxes = [text.get_window_extent(renderer) for text in self.get_children()]
        return Bbox.union(boxes) if boxes else Bbox.null()

    def draw(self, renderer: Any) -> None:
        writer: Any = getattr(renderer, "writer", None)
        # Only SVG's renderer has such a writer, whose class differs between versions of Matplotlib.
        if self._texts or not hasattr(writer, "element"):
            for text in self.get_children():
                text.draw(renderer)
            return
        places = self.get_transform().transform(np.reshape([entry[:2] for entry in self.entries], (-1, 2)))
        top = renderer.height
        writer.start("g", {"font-family": "DejaVu Sans, Verdana, Arial, sans-serif", "fill": INK})
        for (x, y), (_, _, words, size, align, angle) in zip(places.tolist(), self.entries, strict=True):
            place = f"translate({x:.1f} {top - y:.1f})" + (f" rotate({-angle})" if angle else "")
            writer.element(
                "text", words, {"transform": place, "font-size": f"{size:g}", "text-anchor": align}
            )
        writer.end("g")


class _Sheet:
    """Collects strokes and text, in points from the bottom left, and makes the Matplotlib figure."""

    def __init__(self, height: float) -> None:
        self.figure = matplotlib.figure.Figure(figsize=(WIDTH, height / _POINTS))
        self._transform = Affine2D().scale(1 / (WIDTH * _POINTS), 1 / height) + self.figure.transFigure
        self._strokes: dict[Style, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
        self._labels = _Labels()
        self._labels.set_transform(self._transform)

    def stroke(self, style: Style, x: ArrayLike, y: ArrayLike) -> None:
        xs, ys = self._strokes[style]
        xs += [x, [np.nan]]
        ys += [y, [np.nan]]

    def text(self, x: float, y: float, text: str, size: float, align: str = "start", angle: int = 0) -> None:
        if text:
            self._labels.entries.append((x, y, text, size, align, angle))

    def finish(self) -> matplotlib.figure.Figure:
        for style, (xs, ys) in self._strokes.items():
            x, y = np.concatenate(xs), np.concatenate(ys)
            if style.kind == "dot":  # A very short stroke with round ends is far cheaper than a circle.
                x, y = _pieces(x, x + 0.1), _pieces(y, y)
            drawn = np.isfinite(x + y)
            codes = np.where(np.roll(drawn, 1), Path.LINETO, Path.MOVETO)
            path = Path(np.column_stack([x, y])[drawn].round(1), codes[drawn])
            path.should_simplify = False
            filled = style.kind == "fill"
            patch = PathPatch(
                path,
                facecolor=style.colour if filled else "none",
                edgecolor="none" if filled else style.colour,
                linewidth=style.width,
                linestyle=style.dashes,
                alpha=style.opacity,
                capstyle="round" if style.kind == "dot" else "butt",
                joinstyle="round",
                snap=False if style.kind == "dot" else None,  # Snapped to pixels, a dot would have no length.
                zorder=style.layer / 10,
                transform=self._transform,
            )
            self.figure.add_artist(patch)
        self.figure.add_artist(self._labels).set_zorder(1)
        return self.figure


def draw(
    panels: Sequence[Panel], *, columns: int | None = None, height: float | None = None, shared: bool = False
) -> matplotlib.figure.Figure:
    """Lay the panels out in rows, under a key to their labelled marks.

    Args:
        height: Of each row, in inches.
        shared: Give all panels the same axes, labelled only at the figure's edges.
    """
    columns = columns or (len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3)
    rows = math.ceil(len(panels) / columns)
    size = FONT_SIZE if columns <= 3 else FONT_SIZE - 1.5
    row_height = _POINTS * (height or (2.7 if len(panels) == 1 else 2.2))
    key = _key_layout(panels)
    key_height = _KEY_ROW * (1 + key[-1][0]) + 4 if key else 0
    extents = np.array([panel.extent() for panel in panels])
    if shared:
        extents[:, ::2], extents[:, 1::2] = np.fmin.reduce(extents[:, ::2]), np.fmax.reduce(extents[:, 1::2])

    y_ticks = int(np.clip(row_height / 28, 3, 6))
    y_scales = [
        _Scale(
            -0.7, len(panel.rows) - 0.3, tuple((i, shorten(name, 36)) for i, name in enumerate(panel.rows))
        )
        if panel.rows
        else _scale(low, high, y_ticks, False)
        for panel, (low, high) in zip(panels, extents[:, 2:].tolist(), strict=True)
    ]
    labels_width = 26 + _LETTER * size * max(len(text) for scale in y_scales for _, text in scale.ticks)
    labels_height = 32.0
    # Room for the axes' labels is made once for the figure if they are shared, and otherwise in every cell.
    left, bottom = (labels_width - 14, labels_height + 6) if shared else (0.0, 12.0)
    inner_left, inner_bottom = (14.0, 5.0) if shared else (labels_width, labels_height)
    cell_width = (WIDTH * _POINTS - left - 14) / columns
    width = cell_width - inner_left - (0 if shared else 6)
    tall = row_height - inner_bottom - (size + 7 if any(panel.title for panel in panels) else 6)
    total = bottom + rows * row_height + key_height
    sheet = _Sheet(total)

    for index, (panel, y_scale) in enumerate(zip(panels, y_scales, strict=True)):
        row, column = divmod(index, columns)
        x0, y0 = (
            left + column * cell_width + inner_left,
            bottom + (rows - 1 - row) * row_height + inner_bottom,
        )
        x_ticks = int(np.clip(width / 42, 3, 10))
        x_scale = _scale(*extents[index, :2].tolist(), x_ticks, panel.xlabel == "Year")
        _draw_marks(sheet, panel, x_scale, y_scale, (x0, y0, width, tall))
        sheet.text(x0, y0 + tall + 4, shorten(panel.title, int(width / (0.55 * size))), size)
        if not shared or index + columns >= len(panels):
            for value, text in x_scale.ticks:
                sheet.text(x_scale.place(value, x0, width), y0 - size - 3, text, size, "middle")
        if not shared or column == 0:
            for value, text in y_scale.ticks:
                sheet.text(x0 - 5, y_scale.place(value, y0, tall) - 0.35 * size, text, size, "end")
        if not shared:
            sheet.text(x0 + width / 2, y0 - 25, panel.xlabel, size, "middle")
            _vertical_label(sheet, x0 - labels_width + 14, y0 + tall / 2, panel.ylabel, row_height)
    if shared:
        sheet.text(
            left + cell_width * min(columns, len(panels)) / 2, 16, panels[0].xlabel, FONT_SIZE, "middle"
        )
        _vertical_label(sheet, 12, bottom + rows * row_height / 2, panels[0].ylabel, rows * row_height + 20)
    for key_row, x, style, label in key:
        _draw_key_entry(sheet, labels_width + x, total - _KEY_ROW * (key_row + 0.6), style, label)
    return sheet.finish()


def _vertical_label(sheet: _Sheet, x: float, y: float, text: str, room: float) -> None:
    size = float(np.clip(room / (0.58 * max(len(text), 1)), 7, FONT_SIZE))
    sheet.text(x, y, shorten(text, int(room / (0.55 * size))), size, "middle", 90)


def _draw_marks(
    sheet: _Sheet, panel: Panel, x_scale: _Scale, y_scale: _Scale, box: tuple[float, float, float, float]
) -> None:
    x0, y0, width, tall = box
    x, y = [x0, x0, x0 + width], [y0 + tall, y0, y0]
    for value, _ in x_scale.ticks:
        x += [np.nan, *[x_scale.place(value, x0, width)] * 2]
        y += [np.nan, y0, y0 - 2.5]
    for value, _ in y_scale.ticks:
        x += [np.nan, x0, x0 - 2.5]
        y += [np.nan, *[y_scale.place(value, y0, tall)] * 2]
    sheet.stroke(_AXIS, x, y)
    for height in panel.guides:
        sheet.stroke(_GUIDE, [x0, x0 + width], [y_scale.place(height, y0, tall)] * 2)
    for mark in panel.marks:
        heights = mark.y.clip(y_scale.low, y_scale.high)
        sheet.stroke(mark.style, x_scale.place(mark.x, x0, width), y_scale.place(heights, y0, tall))


def _key_layout(panels: Sequence[Panel]) -> list[tuple[int, float, Style, str]]:
    """The row, position, style and label of each entry in the key."""
    styles = {mark.label: mark.style for panel in panels for mark in panel.marks if mark.label}
    entries, row, x = [], 0, 0.0
    for name, style in styles.items():
        label = shorten(name, 70)
        width = 36 + _LETTER * FONT_SIZE * len(label)
        if x and x + width > WIDTH * _POINTS - 70:
            row, x = row + 1, 0.0
        entries.append((row, x, style, label))
        x += width
    return entries


def _draw_key_entry(sheet: _Sheet, x: float, y: float, style: Style, label: str) -> None:
    if style.kind == "fill":
        sheet.stroke(style, [x + 4, x + 4, x + 18, x + 18], [y - 4, y + 4, y + 4, y - 4])
    elif style.kind == "dot":
        sheet.stroke(style, [x + 13], [y])
    else:
        sheet.stroke(style, [x, x + 18], [y, y])
    sheet.text(x + 22, y - 3, label, FONT_SIZE)


def figures(
    name: str,
    panels: Sequence[Panel],
    caption: str,
    alt: str,
    *,
    per_figure: int = 12,
    folded: bool = False,
    **layout: Any,
) -> Iterator[Figure]:
    """The panels as figures that each fit a printed page; those after the first open on a click."""
    pages = [panels[start : start + per_figure] for start in range(0, len(panels), per_figure)]
    for number, page in enumerate(pages, 1):
        part = f" Part {number} of {len(pages)}, from {page[0].title}." if len(pages) > 1 else ""
        yield Figure(name, draw(page, **layout), caption + part, alt + part, folded or number > 1)
