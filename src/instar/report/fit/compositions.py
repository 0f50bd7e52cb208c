"""Fits to size and age compositions: pooled, as means, as bubbles of residuals, and sample by sample."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report.blocks import Block, Heading
from instar.report.fit.view import FitView, joined, label, residual_panel, split
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, ORANGE

_LARGEST_BUBBLE = 4.0  # standardised residual
_SAMPLE_COLUMNS, _SAMPLE_ROWS = 6, 10


def blocks(view: FitView) -> Iterator[Block]:
    table = view.table("compositions")
    if table.empty:
        return
    for key, rows in table.groupby("data", sort=False, observed=True):
        name = str(key)
        rows, keys = view.over_time(_with_midpoints(rows))
        yield Heading(name)
        if not rows.duplicated(["sample", "group"]).any():
            yield from _shares(name, rows, keys)
            continue
        yield from _pooled(view, name, rows)
        yield from _mean_size(view, name, rows, keys)
        yield from _bubbles(view, name, rows, keys)
        for index, (group, part) in enumerate(split(rows, ["group"])):
            yield from _by_sample(view, joined(name, group), part, folded=index > 0)


def _with_midpoints(rows: pd.DataFrame) -> pd.DataFrame:
    """An open-ended class is drawn as wide as a typical one."""
    lower, upper = (rows[edge].where(np.isfinite(rows[edge])) for edge in ("size_lower", "size_upper"))
    typical = (upper - lower).median() if (upper - lower).notna().any() else 1.0
    lower, upper = lower.fillna(upper - typical), upper.fillna(lower + typical)
    return rows.assign(size_lower=lower, size_upper=upper, middle=(lower + upper) / 2)


def _histogram(title: str, xlabel: str, columns: np.ndarray, width: float) -> Panel:
    lower, upper, observed, predicted = columns.T
    panel = Panel(title, xlabel, "Proportion")
    panel.bars(lower, upper, observed, label="Observed")
    panel.line((lower + upper) / 2, predicted, width=width, label="Predicted")
    return panel


def pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """Proportions by group and class, averaged over samples with their sample sizes as weights."""
    sums = rows[["observed", "predicted"]].mul(rows.sample_size, axis=0)
    sums = sums.groupby([rows.group, rows.size_lower, rows.size_upper], sort=False).sum()
    return (sums / rows.groupby("sample").sample_size.first().sum()).reset_index()


def _pooled(view: FitView, name: str, rows: pd.DataFrame) -> Iterator[Block]:
    measured = view.measured(name)
    panels = [
        _histogram(
            joined(area, group),
            view.axis(measured),
            part.sort_values("size_lower").iloc[:, 1:].to_numpy(),
            1.5,
        )
        for area, in_area in split(rows, ["area"])
        for group, part in split(pooled(in_area), ["group"])
    ]
    yield from figures(
        f"{name}_pooled",
        panels,
        f"{name}: all {rows['sample'].nunique()} samples pooled, weighted by their sample sizes.",
        f"Bars of the observed proportion by {measured} in {name}, with the prediction as a line.",
        shared=True,
        height=1.9,
    )


def _shares(name: str, rows: pd.DataFrame, keys: list[str]) -> Iterator[Block]:
    """Samples that are not split by size, such as sex ratios, are series of proportions."""
    panels = []
    if rows.group.nunique() == 2:
        # One share is the mirror image of the other.
        rows = rows[rows.group == rows.group.iloc[-1]]
    ylabel = f"Proportion {rows.group.iloc[0]}" if rows.group.nunique() == 1 else "Proportion"
    for title, part in split(rows.sort_values("time", kind="stable"), keys):
        fit = Panel(joined(name, title), "Year", ylabel)
        fit.points(part.time, part.observed, label="Observed")
        fit.line(part.time, part.predicted, label="Predicted")
        panels += [fit, residual_panel("Residuals", "Year", part.time, part.residual)]
    alt = f"Observed and predicted proportions by year in {name}, and beside them the residuals."
    yield from figures(f"fit_{name}", panels, f"Fit to {name}.", alt, columns=2, per_figure=10)


def mean_sizes(rows: pd.DataFrame) -> pd.DataFrame:
    """Each sample's observed and predicted mean size, and the standard error that its sample size implies.

    As in Francis (2011): se = √(v / n), with v the variance of the predicted distribution. When `rows` hold
    one group of a sample, n is that group's predicted share of the sample size.
    """
    middle, observed, predicted = (rows[name].to_numpy(float) for name in ("middle", "observed", "predicted"))
    _, first, sample = np.unique(rows["sample"].to_numpy(), return_index=True, return_inverse=True)
    share = np.bincount(sample, predicted)
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = np.bincount(sample, observed * middle) / np.bincount(sample, observed)
        expected = np.bincount(sample, predicted * middle) / share
        variance = np.bincount(sample, predicted * (middle - expected[sample]) ** 2) / share
        se = np.sqrt(variance / (share * rows.sample_size.to_numpy(float)[first]))
    means = {"time": rows.time.to_numpy()[first], "observed": seen, "predicted": expected, "se": se}
    return pd.DataFrame(means).sort_values("time")


def _mean_size(view: FitView, name: str, rows: pd.DataFrame, keys: list[str]) -> Iterator[Block]:
    if rows.time.nunique() < 2:
        return
    panels, measured = [], view.measured(name)
    for title, part in split(rows, keys):
        means = mean_sizes(part)
        panel = Panel(title, "Year", view.axis(measured, "Mean "), zero=False)
        limits = (means.observed + z * means.se for z in (-1.96, 1.96))
        panel.ranges(means.time, *(limit.clip(part.middle.min(), part.middle.max()) for limit in limits))
        panel.points(means.time, means.observed, size=3.5 if len(means) <= 40 else 2, label="Observed")
        panel.line(means.time, means.predicted, label="Predicted")
        panels.append(panel)
    yield from figures(
        f"{name}_mean_{measured}",
        panels,
        f"{name}: mean {measured}. Grey strokes are the 95% range that the sample size implies.",
        f"Observed and predicted mean {measured} by year in {name}.",
        height=1.9,
    )


def _bubbles(view: FitView, name: str, rows: pd.DataFrame, keys: list[str]) -> Iterator[Block]:
    parts, measured = list(split(rows, keys)), view.measured(name)
    times, classes = rows.time.nunique(), rows.middle.nunique()
    columns = min(len(parts), 1 if times > 40 else 4 if times <= 8 else 2)
    if len(parts) % 3 == 0 and times <= 25:
        columns = 3
    height = float(np.clip(0.075 * classes, 1.8, 3.4))
    span = max(times, rows.time.max() - rows.time.min())
    diameter = float(np.clip(1.7 * min(560 / columns / span, 72 * height / classes), 4, 14))
    margin = 0.5 if "season" in keys else 0.0
    panels = []
    for title, part in parts:
        panel = Panel(title, "Year", view.axis(measured), zero=False)
        panel.points([part.time.min() - margin, part.time.max() + margin], np.nan)
        panel.points(np.nan, [part.size_lower.min(), part.size_upper.max()])
        panel.bubbles(part.time, part.middle, part.residual, _LARGEST_BUBBLE, diameter)
        for value, text in ((-4, "−4 or less"), (-1, "−1"), (1, "+1"), (4, "+4 or more")):
            size = diameter * np.sqrt(abs(value) / _LARGEST_BUBBLE)
            panel.points(np.nan, np.nan, BLUE if value > 0 else ORANGE, size, 0.8, text)
        panels.append(panel)
    yield from figures(
        f"{name}_residuals",
        panels,
        f"{name}: standardised residuals. Blue means more animals observed than predicted, and orange fewer. "
        "Bands of one colour show a pattern that the model misses.",
        f"Bubbles of the residuals of {name} by year and {measured}.",
        shared=True,
        columns=columns,
        height=height,
        per_figure=columns * int(10.5 / height),
    )


def _by_sample(view: FitView, name: str, rows: pd.DataFrame, *, folded: bool) -> Iterator[Block]:
    order = {season: index for index, season in enumerate(view.seasons)}
    rows = rows.assign(place=rows.area.factorize()[0], order=rows.season.map(order)).sort_values(
        ["place", "year", "order", "sample", "middle"]
    )
    starts = np.flatnonzero(rows["sample"].ne(rows["sample"].shift()))
    values = rows[["size_lower", "size_upper", "observed", "predicted"]].to_numpy(float)
    varying = [column for column in ("season", "area") if rows[column].nunique() > 1]
    titles = [
        joined(
            f"{sample.year:.0f}" if sample.year == sample.year else "",
            *(label(c, getattr(sample, c)) for c in varying),
        )
        for sample in rows.iloc[starts].itertuples()
    ]
    xlabel = view.axis(view.measured(rows["data"].iloc[0]))
    panels = [
        _histogram(title, xlabel, sample, 1.0)
        for title, sample in zip(titles, np.split(values, starts[1:]), strict=True)
    ]
    columns = min(_SAMPLE_COLUMNS if max(map(len, titles)) <= 20 else 4, max(3, len(panels)))
    yield from figures(
        f"{name}_samples",
        panels,
        f"{name}: each sample.",
        f"A small panel for each sample of {name}, observed as bars and predicted as a line.",
        shared=True,
        columns=columns,
        height=0.95 if len(panels) > columns else 1.5,
        per_figure=columns * _SAMPLE_ROWS,
        folded=folded,
    )
