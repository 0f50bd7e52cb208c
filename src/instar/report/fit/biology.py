"""The model's curves by size or age: growth, maturity, weight, mortality, selectivity and retention."""

from collections.abc import Iterator

import matplotlib as mpl
import pandas as pd

from instar.report.blocks import Block
from instar.report.fit.view import FitView, joined, label, split
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.report.plots import COLOURS, DASHES

# Each curve's caption and vertical axis.
_CURVES = {
    "length": ("Mean length at the start of the year", "Length ({size})"),
    "length_sd": ("Standard deviation of length at the start of the year", "Standard deviation ({size})"),
    "increment": ("Mean increment in one step of growth", "Increment ({size})"),
    "increment_sd": ("Standard deviation of the growth increment", "Standard deviation ({size})"),
    "moult_probability": ("Probability of moulting", "Probability"),
    "maturity": ("Maturity", "Proportion mature"),
    "maturation": ("Probability of maturing", "Probability"),
    "transition": ("Probability of changing category", "Probability"),
    "movement": ("Probability of moving", "Probability"),
    "weight": ("Weight of one animal", "Weight ({weight})"),
    "natural_mortality": ("Natural mortality", "Rate (per year)"),
    "recruit_size": ("Share of recruits", "Proportion"),
    "selectivity": ("Selectivity", "Selectivity"),
    "retention": ("Retention", "Proportion retained"),
}
_LINE_LABELS = ("area", "group", "season", "years")
_MOST_IN_KEY = 14


def blocks(view: FitView) -> Iterator[Block]:
    table = view.table("curves")
    if table.empty:
        return
    curves = dict(iter(table.groupby("curve", sort=False, observed=True)))
    for curve in dict.fromkeys([*(name for name in _CURVES if name in curves), *curves]):
        caption, ylabel = _CURVES.get(curve, (in_words(curve), in_words(curve)))
        rows, weight_unit = curves[curve], view.summary["units"].get("weight")
        if curve == "weight" and weight_unit == "t":
            rows, weight_unit = rows.assign(value=1000 * rows.value), "kg"
        ylabel = ylabel.replace("{size}", view.size_unit or "").replace("{weight}", weight_unit or "")
        panels, shaded = _panels(rows, view.axis(view.classes), ylabel.removesuffix(" ()"))
        caption += f" by {view.classes}."
        if shaded:
            caption += " Lines run from dark to light in order; the key names only some."
        alt = f"Curves: {caption}"
        if any(rows[column].nunique() > 1 and (rows[column] == "").any() for column in _LINE_LABELS):
            caption += " Where two labels overlap, the more specific one applies."
        yield from figures(curve, panels, caption, alt, shared=True, height=2.0 if len(panels) <= 3 else 1.8)


def _panels(rows: pd.DataFrame, xlabel: str, ylabel: str) -> tuple[list[Panel], bool]:
    """A panel for each fleet, split further while there are more lines than colours."""
    # Two different curves can share their labels; they must not be joined into one line.
    repeat = rows.groupby(["fleet", *_LINE_LABELS, "size"]).cumcount()
    rows = rows.assign(repeat=[f"curve {n + 1}" if n else "" for n in repeat])
    by_line = [column for column in (*_LINE_LABELS, "repeat") if rows[column].nunique() > 1]
    by_panel = ["fleet"]
    for column in ("area", "group"):
        if column in by_line and len(rows.drop_duplicates(by_line)) > len(COLOURS):
            by_line.remove(column)
            by_panel.append(column)
    names = [
        joined(*map(label, by_line, values))
        for values in zip(*(rows[c].tolist() for c in by_line), strict=True)
    ]
    rows = rows.assign(line=names or "")
    order = {name: index for index, name in enumerate(rows.line.unique())}
    shaded = len(order) > _MOST_IN_KEY
    panels = []
    for title, part in split(rows, by_panel):
        panel = Panel(title or part.fleet.iloc[0], xlabel, ylabel)
        sizes, values = part["size"].to_numpy(float), part.value.to_numpy(float)
        for name, positions in part.groupby("line", sort=False).indices.items():
            index, positions = order[name], positions[sizes[positions].argsort()]
            text = name or ("all others" if part.line.nunique() > 1 else "")
            if shaded:
                colour = mpl.colors.to_hex(mpl.colormaps["viridis"](0.9 * index / len(order)))
                named = index % (len(order) // 4) == 0 or index == len(order) - 1
                panel.line(sizes[positions], values[positions], colour, "-", 1, text if named else "")
            else:
                # Dashes as well as colours, so that curves that coincide both show.
                colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
                panel.line(sizes[positions], values[positions], colour, dashes, label=text)
        panels.append(panel)
    return panels, shaded
