"""The report's figures outside its page: as Matplotlib figures, and as PNG or PDF."""

import io
import logging
import warnings
from collections.abc import Iterable, Iterator
from functools import cache

import matplotlib as mpl
import matplotlib.figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from instar.report.blocks import Figure
from instar.report.contents import Names, Simulated, analyses_of, chapters_of
from instar.report.plots import add_mark, style
from instar.results import Results

DOTS_PER_INCH = 200
_OTHER_SCRIPTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Arial Unicode MS"),
)

_log = logging.getLogger("instar")


def each_figure(results: Results, analyses: Iterable[str]) -> Iterator[tuple[str, matplotlib.figure.Figure]]:
    """The figures of some analyses, with their names. A chapter is drawn when it is reached, under `style()`."""
    names, simulated = Names(), Simulated(results)
    for analysis in analyses:
        for chapter in chapters_of(analysis, results):
            for block in chapter.blocks:
                if isinstance(block, Figure):
                    add_mark(block.figure, simulated.mark(analysis))
                    yield names.new(block.name), block.figure


def figures_of(results: Results) -> dict[str, matplotlib.figure.Figure]:
    """Every figure of the report, by the name of its file. Each saves in any of Matplotlib's formats."""
    with style():
        return dict(each_figure(results, analyses_of(results)))


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]


def to_image(figure: matplotlib.figure.Figure, format: str, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    """The figure as "png" or "pdf". The same figure always gives the same bytes."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            text.set_text(
                "".join(each if each.isprintable() or each in "\n\u200b" else "?" for each in text.get_text())
            )
            text.set_fontfamily(_fonts())
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if format == "pdf" else {}
    # Journals ask for TrueType fonts, whose text can be searched and edited.
    with mpl.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(buffer, format=format, dpi=dots_per_inch, metadata=metadata)
    if any("missing from" in str(each.message) for each in caught):
        _log.warning(
            "No installed font has some letters in your names, so PNG and PDF figures show boxes for them. "
            "The SVG figures are right."
        )
    return buffer.getvalue()
