"""The report's figures, one by one, for a script or a notebook."""

from functools import partial

from matplotlib.figure import Figure

from instar.inputs.problems import refuse, suggest
from instar.report.contents import analyses_of
from instar.report.images import each_figure, figures_of, to_image
from instar.report.plots import style
from instar.results import Results

_SCREEN_DOTS_PER_INCH = 110


def _shown_in_notebooks(figure: Figure) -> Figure:
    """A notebook learns to show figures only from pyplot, which we leave alone."""
    figure._repr_png_ = partial(to_image, figure, "png", _SCREEN_DOTS_PER_INCH)  # type: ignore[attr-defined]
    return figure


def all_figures(results: Results) -> dict[str, Figure]:
    return {name: _shown_in_notebooks(figure) for name, figure in figures_of(results).items()}


def one_figure(results: Results, wanted: str | None) -> Figure:
    """The figure of that name, or else the first one of the latest analysis that has any."""
    analyses, names = analyses_of(results) if wanted else list(results.summaries)[::-1], []
    with style():
        for name, figure in each_figure(results, analyses):
            if not wanted or name == wanted:
                return _shown_in_notebooks(figure)
            names.append(name)
    found = f"there is no figure '{wanted}'" if wanted else "these results have no figures"
    raise refuse(results.title, f"{found}. {suggest(str(wanted), names)}")
