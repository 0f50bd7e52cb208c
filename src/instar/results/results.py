"""The one container that every analysis returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from instar.results.soundness import faults

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas as pd
    import xarray as xr


class _MadeOnFirstUse:
    """A field of arrays that may be given as a function, so that a verdict need not wait for xarray's import."""

    def __get__(self, results: Results | None, owner: type) -> dict[str, xr.DataArray]:
        if results is None:  # The dataclass is asking for the default, which is a function too.
            return dict  # type: ignore[return-value]
        if callable(given := vars(results)["arrays"]):
            vars(results)["arrays"] = given()
        return vars(results)["arrays"]

    def __set__(self, results: Results, arrays: dict[str, xr.DataArray] | Callable[[], Any]) -> None:
        vars(results)["arrays"] = arrays


@dataclass(frozen=True, repr=False)
class Results:
    """Labelled results: all that a report needs, with no reference to the program that made them.

    Attributes:
        title: The name of the stock or study.
        summaries: Headline figures of each analysis that has been run ("fit", "sample", ...), as JSON values.
        tables: Tidy tables by name; each is saved as `NAME.csv`.
        arrays: Labelled arrays by name; they are saved in `results.nc`.
        inputs: The text of the resolved model or study and of its tables, by file name.
    """

    title: str
    summaries: dict[str, dict[str, Any]]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    arrays: _MadeOnFirstUse = _MadeOnFirstUse()
    inputs: dict[str, str] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether every analysis here gave results that can be used. Print the results to see why not."""
        return not any(faults(analysis, summary) for analysis, summary in self.summaries.items())

    def __repr__(self) -> str:
        from instar.report.glance import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from instar.report.glance import as_html

        return as_html(self)

    def plot(self, name: str | None = None) -> matplotlib.figure.Figure:
        """One of the report's figures, to show in a notebook, change, or save with `savefig`.

        Args:
            name: That of its file in `figures/`, such as "status". By default, the first of the latest analysis.
        """
        from instar.report.gallery import one_figure

        return one_figure(self, name)

    def figures(self) -> dict[str, matplotlib.figure.Figure]:
        """All of the report's figures, by name."""
        from instar.report.gallery import all_figures

        return all_figures(self)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The posterior draws as ArviZ's own container, with one variable for each estimated parameter.

        Args:
            log_likelihood: Work out each observation's log-likelihood at each draw, which `arviz.loo` needs.
        """
        from instar.inference.for_arviz import to_arviz

        return to_arviz(self, log_likelihood)

    def extended(self, other: Results) -> Results:
        """These results with those of a further analysis added, replacing any of the same name."""
        return Results(
            self.title,
            self.summaries | other.summaries,
            self.tables | other.tables,
            self.arrays | other.arrays,
            self.inputs | other.inputs,
        )
