"""The chapter of a maturity ogive."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report import plots
from instar.report.blocks import Chapter, Figure
from instar.report.growth import estimates
from instar.results import Results

_BINS = 30


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summaries["maturity"]
    samples, curves, groups = (
        results.tables["maturity_samples"],
        results.tables["maturity_curve"],
        list(summary["estimates"]),
    )
    titles = [group * (len(groups) > 1) for group in groups]
    figure, panels = plots.panels(
        titles, xlabel=plots.with_unit("Size", summary["unit"]), ylabel="Share mature"
    )
    for axes, group in zip(panels, groups, strict=True):
        own, curve = samples[samples["group"] == group], curves[curves["group"] == group]
        weighted = own[["mature", "examined"]].assign(size=own["size"] * own["examined"])
        binned = weighted.groupby(pd.cut(own["size"], _BINS), observed=True).sum()
        animals = binned["examined"]
        area = 8 + 90 * np.asarray(animals / animals.max())
        axes.scatter(
            binned["size"] / animals, binned["mature"] / animals, area, plots.GREY, alpha=0.6, linewidths=0
        )
        plots.band(axes, curve["size"], curve["lower"], curve["upper"])
        axes.plot(curve["size"], curve["estimate"], color=plots.BLUE)
    caption = (
        "The fitted ogive with its 95% interval. Circles are bins of size, larger where more were examined."
    )
    ogive = Figure(
        "maturity", figure, caption, "The share mature against size, with the fitted logistic curve."
    )
    yield Chapter("Maturity", [*estimates(results, summary, "maturity.toml"), ogive])
