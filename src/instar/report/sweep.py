"""The report of a sweep: tables of the grid, contours, their crossings, and series at chosen points."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from instar.report import plots
from instar.report.blocks import (
    Block,
    Chapter,
    Figure,
    Heading,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
    cell_text,
    number,
)
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.results.results import Results

_LABEL_INCHES = 0.45
_MOST_PANELS, _MOST_TABLES, _MOST_COLUMNS, _MOST_REASONS = 12, 24, 30, 200
_MARKS = {"catch not taken": "×", "invalid": "invalid"}


def _parts(table: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each combination of some axes, with a title."""
    if not names:
        yield "", table
        return
    for labels, part in table.groupby(names, sort=False, observed=True):
        yield ", ".join(f"{in_words(n)} {cell_text(v)}" for n, v in zip(names, labels, strict=True)), part


def _definition(quantity: dict[str, Any]) -> str:
    what = " / ".join(part.replace("_", " ") for part in (quantity["of"], quantity["over"]) if part)
    what += f" in year {quantity['year']}" + f", area {quantity['area']}" * (quantity["area"] != "all")
    return what + f", relative to year {quantity['relative_to']}" * (quantity["relative_to"] is not None)


def _overview(summary: dict[str, Any]) -> Iterator[Block]:
    count, short, invalid = (summary[name] for name in ("combinations", "catch_not_taken", "invalid"))
    if short:
        message = f"In {short:,} of {count:,} combinations the stock cannot supply the catches."
        yield Verdict(
            "warning" if short == count else "note", message, "They are marked ×, and have no values."
        )
    if invalid:
        message = f"In {invalid:,} combinations the values do not make a valid model together."
        yield Verdict("warning", message, "The reasons are in the last table.")
    if summary["crossings"] == []:
        advice = (
            "They may be met beyond it, or between its values at the edge of the catches that can be taken."
        )
        yield Verdict("warning", "No place was found on this grid where the targets are met.", advice)
    if any(not row["solved"] for row in summary["crossings"] or ()):
        message = "Some crossings are only interpolated: runs of the model did not confirm them."
        yield Verdict("warning", message, "Add values to the axes near them.")
    yield from (Verdict(**finding) for finding in summary.get("findings", ()))
    for note in summary["notes"]:
        yield Verdict("note", note)
    counts = {"Combinations": count, "Catch not taken": short}
    counts |= {} if summary["crossings"] is None else {"Crossings": len(summary["crossings"])}
    yield KeyFigures([KeyFigure(label, f"{value:,}") for label, value in counts.items()])
    if summary["description"]:
        yield Paragraph(summary["description"])
    axes = [
        (axis["name"], ", ".join(axis["keys"]), ", ".join(map(cell_text, axis["values"])))
        for axis in summary["axes"]
    ]
    yield Table(pd.DataFrame(axes, columns=["Axis", "Key", "Values"]), "What was varied.")
    reported = [(each["name"], _definition(each), each["target"]) for each in summary["quantities"]]
    yield Table(pd.DataFrame(reported, columns=["Quantity", "Definition", "Target"]), "What is reported.")


def _surface(part: pd.DataFrame, x: str, y: str, name: str) -> tuple[np.ndarray, ...]:
    wide = part.pivot(index=y, columns=x, values=name)
    return wide.columns.to_numpy(float), wide.index.to_numpy(float), wide.to_numpy(float)


def _contour(axes: Axes, surface: tuple[np.ndarray, ...], levels: Any, **style: Any) -> Any:
    """Those of the levels that the surface reaches; None if there are none."""
    known = surface[2][np.isfinite(surface[2])]
    levels = [level for level in levels if known.size and known.min() < level < known.max()]
    return axes.contour(*surface, levels=levels, **style) if levels else None


def _label_contours(axes: Axes, lines: Any) -> None:
    """Label each line at its point farthest from the labels so far, unless that is still too near them."""
    to_inches = axes.transData + axes.figure.dpi_scale_trans.inverted()
    placed: list[np.ndarray] = []
    for segments in lines.allsegs:
        if len(line := max(segments, key=len)) < 2:
            continue
        along = np.linspace(0.25, 0.75, 11) * (len(line) - 1)
        choices = np.column_stack([np.interp(along, range(len(line)), each) for each in line.T])
        inches = to_inches.transform(choices)
        room = np.min([np.full(len(along), 1.0), *(np.hypot(*(inches - each).T) for each in placed)], axis=0)
        if room.max() > _LABEL_INCHES:
            placed.append(inches[room.argmax()])
            style: dict[str, Any] = {"fmt": lambda level: f"{level:.6g}", "fontsize": plots.FONT_SIZE - 1}
            for text in axes.clabel(lines, manual=[choices[room.argmax()]], **style):
                text.set_clip_on(False)


def _plane(axes: Axes, part: pd.DataFrame, x: str, y: str) -> None:
    """Frame the grid, and mark the combinations that have no values."""
    lost = part[part["status"] != "done"]
    label = "Catch not taken, or invalid" if (part["status"] == "invalid").any() else "Catch not taken"
    axes.plot(lost[x], lost[y], "x", color=plots.GREY, markersize=4, clip_on=False, label=label)
    axes.set(xlim=(part[x].min(), part[x].max()), ylim=(part[y].min(), part[y].max()))


def _contours(grid: pd.DataFrame, names: list[str], quantity: dict[str, Any]) -> Iterator[Block]:
    (x, y, *further), name, target = names, quantity["name"], quantity["target"]
    parts = list(islice(_parts(grid, further), _MOST_PANELS))
    titles = [title for title, _ in parts]
    figure, panels = plots.panels(
        titles, xlabel=in_words(x), ylabel=in_words(y), columns=min(len(parts), 2), height=3.0, legend_rows=1
    )
    for axes, (_, part) in zip(panels, parts, strict=True):
        span = np.nan_to_num([part[name].min(), part[name].max()])
        levels = MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(*span)
        levels = [level for level in levels if target is None or not np.isclose(level, target)]
        surface = _surface(part, x, y, name)
        _plane(axes, part, x, y)
        if lines := _contour(axes, surface, levels, colors=plots.BLUE, linewidths=0.8, linestyles="-"):
            _label_contours(axes, lines)
        if target is not None:
            _contour(axes, surface, [target], colors=plots.VERMILION, linewidths=2.2, linestyles="-")
            axes.plot([], [], color=plots.VERMILION, linewidth=2.2, label=f"Target, {target:g}")
    plots.legend(figure, panels[0])
    caption = (
        f"{in_words(name)}: {_definition(quantity)}. Contours are interpolated between the grid's values."
    )
    yield Figure(f"contours_{name}", figure, caption, f"Contours of {name} against {x} and {y}.")


def _lines(grid: pd.DataFrame, names: list[str], quantity: dict[str, Any]) -> Iterator[Block]:
    """Where there is no plane to draw contours on."""
    name, panels = quantity["name"], []
    for title, part in islice(_parts(grid, names[2:]), _MOST_PANELS):
        panels.append(panel := Panel(title, in_words(names[0]), in_words(name), zero=False))
        for index, (label, line) in enumerate(_parts(part, names[1:2])):
            style = plots.line_style(index)
            panel.line(line[names[0]], line[name], style["color"], style["linestyle"], label=label)
        if quantity["target"] is not None:
            panel.guide(quantity["target"])
    caption = f"{in_words(name)}: {_definition(quantity)}."
    yield from figures(f"lines_{name}", panels, caption, f"Lines of {name} against {names[0]}.", shared=True)


def _tables(grid: pd.DataFrame, names: list[str], name: str) -> Iterator[Block]:
    cells = [
        _MARKS.get(status) or number(value) for value, status in zip(grid[name], grid["status"], strict=True)
    ]
    if len(names) == 1:
        labels = grid[names[0]].map(cell_text)
        yield Table(pd.DataFrame({in_words(names[0]): labels, "Value": cells}), f"{in_words(name)}.")
        return
    columns, rows = (grid[each].unique() for each in names[:2])
    parts = _parts(grid.assign(**{name: cells}), names[2:]) if len(columns) <= _MOST_COLUMNS else ()
    for index, (title, part) in enumerate(islice(parts, _MOST_TABLES)):
        body = part[name].to_numpy().reshape(len(columns), len(rows)).T
        table = pd.DataFrame(body, columns=[cell_text(each, 12) for each in columns])
        table.insert(0, in_words(names[1]), [cell_text(each, 12) for each in rows], allow_duplicates=True)
        caption = f"{in_words(name)}, with {names[0].replace('_', ' ')} across. {title}".strip()
        yield Table(table, caption, folded=index > 2)


def _quantities(grid: pd.DataFrame, summary: dict[str, Any]) -> Iterator[Block]:
    names = [axis["name"] for axis in summary["axes"]]
    sizes = [len(axis["values"]) for axis in summary["axes"]]
    if np.prod(sizes[2:]) > _MOST_PANELS or (len(sizes) > 1 and sizes[0] > _MOST_COLUMNS):
        yield Paragraph("Only part of the grid is drawn and tabulated here. All of it is in sweep_grid.csv.")
    for quantity in summary["quantities"]:
        yield Heading(in_words(quantity["name"]))
        if summary["numeric_axes"] and grid[quantity["name"]].notna().any():
            yield from (_contours if summary["numeric_axes"] == 2 else _lines)(grid, names, quantity)
        yield from _tables(grid, names, quantity["name"])
    if len(lost := grid[grid["status"] != "done"].sort_values("status", ascending=False, kind="stable")):
        table = lost[[*names, "status", "reason"]].head(_MOST_REASONS).rename(columns=in_words)
        first = f"The first {_MOST_REASONS} combinations" if len(lost) > _MOST_REASONS else "The combinations"
        yield Table(table, f"{first} that have no values.", folded=True)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    hidden = ["status", "reason"] if (table["status"] == "done").all() else []
    return table.drop(columns=hidden).rename(columns=in_words)


def _crossings(results: Results) -> Iterator[Block]:
    summary, grid = results.summaries["sweep"], results.tables["sweep_grid"]
    targets = {each["name"]: each["target"] for each in summary["quantities"] if each["target"] is not None}
    found = results.tables.get("sweep_crossings")
    if len(targets) == summary["numeric_axes"] == 2:
        x, y, *further = (axis["name"] for axis in summary["axes"])
        parts = list(islice(_parts(grid, further), len(plots.COLOURS)))
        figure, (axes,) = plots.panels(
            xlabel=in_words(x), ylabel=in_words(y), height=4.2, legend_rows=(len(parts) + 4) // 3
        )
        for colour, (title, part) in zip(plots.COLOURS, parts, strict=False):
            axes.plot([], [], color=colour, label=title)
            for (name, target), dashes in zip(targets.items(), ("-", "--"), strict=True):
                _contour(axes, _surface(part, x, y, name), [target], colors=colour, linestyles=dashes)
        for (name, target), dashes in zip(targets.items(), ("-", "--"), strict=True):
            axes.plot([], [], dashes, color=plots.GREY, label=f"{in_words(name)} {target:g}")
        if found is not None:
            axes.plot(found[x], found[y], "o", color=plots.INK, markersize=9, fillstyle="none", clip_on=False)
        axes.set(xlim=(grid[x].min(), grid[x].max()), ylim=(grid[y].min(), grid[y].max()))
        plots.legend(figure, axes, 3)
        caption = (
            "The contours of the targets. Circles are the crossings, which runs of the model place more "
        )
        caption += "exactly than these lines do."
        yield Figure(
            "crossings", figure, caption, f"The contours of {' and '.join(targets)} at their targets."
        )
    if found is not None:
        yield Table(_shown(found), "Where the targets are met. A solved point is confirmed by a run there.")


def _series(results: Results) -> Iterator[Block]:
    if "sweep_points" in results.tables:
        yield Table(_shown(results.tables["sweep_points"]), "The chosen points.")
    if "sweep_series" not in results.tables:
        return
    for name, rows in results.tables["sweep_series"].groupby("quantity", sort=False, observed=True):
        panels, words = [], in_words(str(name))
        for point, part in rows.dropna().groupby("point", sort=False, observed=True):
            panels.append(panel := Panel(str(point), "Year", words))
            for index, (area, line) in enumerate(part.groupby("area", sort=False, observed=True)):
                style, label = plots.line_style(index), str(area) if rows["area"].nunique() > 1 else ""
                panel.line(line["year"], line["value"], style["color"], plots.DASHES[index % 4], label=label)
        alt = f"{words} by year, in a panel for each point."
        yield from figures(f"series_{name}", panels, f"{words} by year.", alt, shared=True, columns=2)


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summaries["sweep"]
    yield Chapter("Sweep", list(_overview(summary)))
    yield Chapter("Crossings", list(_crossings(results)))
    yield Chapter("The grid", list(_quantities(results.tables["sweep_grid"], summary)))
    yield Chapter("Series", list(_series(results)))
