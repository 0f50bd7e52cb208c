"""The items of an outline in Quarto's Markdown."""

import re

from instar.report.blocks import Equation, Heading, KeyFigures, Paragraph, Verdict
from instar.report.document.formulas import SUBSCRIPT, to_tex
from instar.report.document.outline import Item, Picture, PrintedTable
from instar.report.document.table_layout import TEXT_WIDTH
from instar.report.document.word_styles import VERDICT_COLOURS
from instar.report.plots import NOT_XML

GENERATED = "_results"
_ALERTS = {"good": "success", "note": "info", "warning": "warning", "error": "danger"}
# Any punctuation may be markup, but for commas, and for points and hyphens within a word or number.
_MARKUP = re.compile(r"(?!(?<=\w)[.-](?=\w)|,)[!-/:-@\[-`{-~]")
# Quarto finds {{< shortcodes >}} and ::: even after it has read the escapes. A space of no width breaks them up.
_SEEN_BY_QUARTO = re.compile(r"(?<=\{)(?=[{<])|(?<=[>}])(?=\})|(?<=:)(?=:)")
# Typst would keep a table on one page, however long.
_OVER_PAGES = """```{=typst}
#[#show figure: set block(breakable: true)
```

TABLE

```{=typst}
]
```"""


def _one_line(text: str) -> str:
    return _SEEN_BY_QUARTO.sub("\u200b", NOT_XML.sub("?", " ".join(text.split())))


def plain(text: str) -> str:
    """Markdown that shows as this very text, but for the subscripts of reference points."""
    parts = [_MARKUP.sub(r"\\\g<0>", part) for part in SUBSCRIPT.split(_one_line(text))]
    return "~".join(parts)


def _attribute(text: str) -> str:
    """For between double quotes. Quarto copies these into HTML and Typst, so no markup is left in them."""
    return _one_line(text).translate(str.maketrans('"\\<>&`{}', "”/‹›+'()"))


def label(item: Picture | PrintedTable) -> str:
    """What follows the @ of a reference to it."""
    return f"{'fig' if isinstance(item, Picture) else 'tbl'}-{item.name.replace('_', '-')}"


def image_file(picture: Picture) -> str:
    return f"{GENERATED}/figures/{picture.name}.png"


def markdown(item: Item, numbered: bool = True) -> str:
    """`numbered` is for a heading."""
    match item:
        case Paragraph():
            return plain(item.text)
        case Heading():
            return f"## {plain(item.text)}" + ("" if numbered else " {.unnumbered}")
        case Verdict():
            text = plain(f"{item.headline} {item.small_print}")
            return f"::: {{{_box(item.level)}}}\n**{item.label}:** {text}\n:::"
        case KeyFigures():
            labels = [plain(each.label) for each in item.figures]
            rows = [
                [f"**{plain(each.value)}**" for each in item.figures],
                [plain(e.detail) for e in item.figures],
            ]
            return _pipe_table(labels, rows, [False] * len(labels), [1.0] * len(labels)) if labels else ""
        case Equation():
            return f"$$\n{to_tex(_one_line(item.text))}\n$$"
        case Picture():
            attributes = (
                f'#{label(item)} fig-alt="{_attribute(item.alt)}" width={item.width / TEXT_WIDTH:.0%}'
            )
            return f"![{plain(item.caption)}](/{image_file(item)}){{{attributes}}}"
        case PrintedTable():
            cells = item.layout.text
            rows = [list(map(plain, row)) for row in cells.rows]
            table = _pipe_table(list(map(plain, cells.header)), rows, cells.numeric, item.layout.widths)
            # In a block of its own, since Quarto would read a brace in an ordinary caption as its label.
            table = f"::: {{#{label(item)} tbl-align=left}}\n{table}\n\n{plain(item.caption)}\n:::"
            return table if item.layout.is_short else _OVER_PAGES.replace("TABLE", table)


def _box(level: str) -> str:
    """A verdict's look in HTML, Word and Typst. Quarto's callouts are tables in Word, and run into the next table."""
    bar, shading = VERDICT_COLOURS[level]
    typst = {
        "fill": f'rgb("{shading}")',
        "stroke": f'(left: 3pt + rgb("{bar}"))',
        "inset": "7pt",
        "width": "100%",
    }
    settings = " ".join(f"typst:{name}='{value}'" for name, value in typst.items())
    return f'.alert .alert-{_ALERTS[level]} custom-style="Verdict {level}" {settings}'


def _pipe_table(header: list[str], rows: list[list[str]], numeric: list[bool], widths: list[float]) -> str:
    """Pandoc takes the columns' widths from their dashes, in a table as wide as this."""
    dashes = ["-" * max(round(100 * width / sum(widths)), 2) for width in widths]
    rule = [f"{each}:" if right else f":{each}" for each, right in zip(dashes, numeric, strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
