"""Results at a glance: what Python prints, and what a notebook shows."""

import textwrap
from collections.abc import Callable, Iterator
from html import escape

import pandas as pd

from instar.report import posterior_wording
from instar.report.advice import wording as advice_wording
from instar.report.blocks import KeyFigures, Paragraph, Table, Verdict, cell_text
from instar.report.bridge import BridgeView
from instar.report.contents import Simulated, analyses_of, chapters_of
from instar.report.fit import wording as fit_wording
from instar.report.runs import status_table
from instar.results import Results

Line = Paragraph | Verdict | Table

_WIDTH = 80
_OF_RUNS = ("Run", "Biomass", "Biomass / target", "Fishing / target", "Overfishing limit")
_MOST_WARNINGS, _MOST_ROWS, _MOST_NAMES = 4, 12, 12
_COLOURS = {"error": "#D55E00", "warning": "#E69F00"}


def _findings(summary: dict) -> Iterator[Verdict]:
    return (Verdict(**finding) for finding in summary["findings"])


def _fit(results: Results) -> Iterator[Line]:
    summary = results.summaries["fit"]
    yield Paragraph(fit_wording.convergence_sentence(summary))
    if summary["converged"]:
        yield Paragraph(fit_wording.stock_in_words(results))
    yield from _findings(summary)


def _sample(results: Results) -> Iterator[Line]:
    summary = results.summaries["sample"]
    yield Paragraph(posterior_wording.mixing_sentence(summary))
    if summary["converged"]:
        yield Paragraph(posterior_wording.status_sentence(results))
    yield from _findings(summary)


def _diagnose(results: Results) -> Iterator[Line]:
    summary = results.summaries["diagnose"]
    refits = f"{summary['refits']} refits, of which {summary['failed_refits']} did not converge."
    yield Paragraph(f"Diagnostics: {', '.join(summary['analyses'])}. {refits}")
    for analysis in summary["analyses"].values():
        yield from (Verdict(**verdict) for verdict in analysis["verdicts"])


def _project(results: Results) -> Iterator[Line]:
    summary = results.summaries["project"]
    yield Paragraph(" ".join(advice_wording.status_sentences(summary, results.tables["reference_points"])))
    yield from _findings(summary)
    header, rows = advice_wording.decision_rows(summary, intervals=False)
    yield Table(pd.DataFrame(rows, columns=header), advice_wording.risk_sentence(summary))


def _runs(results: Results) -> Iterator[Line]:
    yield from _findings(results.summaries["runs"])
    if "run_status" in results.tables:
        status = status_table(results.tables["run_status"])
        yield Table(status[[each for each in status if each in _OF_RUNS]], "The whole stock in each run.")


def _bridge(results: Results) -> Iterator[Line]:
    view = BridgeView(results)
    yield Table(view.steps("all"), " ".join(view.sentences()))
    yield from _findings(view.summary)


def _opening(analysis: str, results: Results) -> Iterator[Line]:
    """The words of an analysis's first chapter, and its first table."""
    from instar.report.plots import style

    with style():
        blocks = next(iter(chapters_of(analysis, results))).blocks
    for block in blocks:
        if isinstance(block, KeyFigures):
            for each in block.figures:
                yield Paragraph(f"{each.label}: {each.value}" + (f" ({each.detail})" if each.detail else ""))
        elif isinstance(block, Verdict | Paragraph):
            yield block
    yield from [block for block in blocks if isinstance(block, Table) and not block.folded][:1]


# These have sentences of their own, which spare drawing a chapter.
_HEADLINES: dict[str, Callable[[Results], Iterator[Line]]] = {
    "fit": _fit,
    "sample": _sample,
    "diagnose": _diagnose,
    "project": _project,
    "runs": _runs,
    "bridge": _bridge,
    "job": lambda results: _findings(results.summaries["job"]),
}


def _lines(results: Results) -> list[Line]:
    """Every error is shown. A warning that one analysis has taken over from another is shown once."""
    simulated = Simulated(results)
    lines: list[Line] = [Paragraph(f"Simulated data: {notice}") for notice in simulated.throughout]
    said: set[str] = set()
    warnings = 0
    for analysis in analyses_of(results):
        if notice := simulated.notice(analysis):
            lines.append(Paragraph(f"Simulated data: {notice}"))
        has_headline, own_warnings = analysis in _HEADLINES, 0
        for line in _HEADLINES[analysis](results) if has_headline else _opening(analysis, results):
            if isinstance(line, Verdict):
                minor = has_headline and line.level in ("good", "note")
                if minor or line.accepted or line.message.endswith(tuple(said)):
                    continue
                said.add(line.message)
                own_warnings += line.level == "warning"
                if line.level == "warning" and own_warnings > _MOST_WARNINGS:
                    warnings += 1
                    continue
            lines.append(line)
    if warnings:
        lines.append(Verdict("warning", f"The report has {warnings} more."))
    names = list(results.tables)
    more = f" and {len(names) - _MOST_NAMES} more" if names[_MOST_NAMES:] else ""
    return [*lines, Paragraph(f"Tables: {', '.join(names[:_MOST_NAMES]) or 'none'}{more}.")]


def _words(line: Paragraph | Verdict) -> str:
    if isinstance(line, Paragraph):
        return line.text
    if line.level in _COLOURS:
        return f"{line.level.capitalize()}: {line.message} {line.advice or ''}".rstrip()
    return line.message


def _cells(table: Table) -> pd.DataFrame:
    return table.frame.head(_MOST_ROWS).astype(object).map(lambda cell: cell_text(cell, table.digits))


def _caption(table: Table) -> str:
    rows = len(table.frame)
    return table.caption + (
        f" These are the first {_MOST_ROWS} of {rows:,} rows." if rows > _MOST_ROWS else ""
    )


def as_text(results: Results, *, with_tables: bool = True) -> str:
    """Plain lines for a console. The last names the tables, if wanted."""
    parts = [results.title]
    for line in _lines(results)[: None if with_tables else -1]:
        if isinstance(line, Table):
            parts += ["", _cells(line).to_string(index=False), textwrap.fill(_caption(line), _WIDTH), ""]
        else:
            parts.append(textwrap.fill(_words(line), _WIDTH, subsequent_indent="  "))
    text = "\n".join(parts).replace("−", "-")
    # A user's text must not be able to steer the terminal.
    return "".join(each if each.isprintable() or each.isspace() else "?" for each in text)


def _html(text: str) -> str:
    # A notebook would set what lies between two dollar signs as mathematics, unless a tag parts them.
    return escape(text).replace("$", "<span>$</span>")


def _html_table(table: Table) -> str:
    cells = _cells(table)
    head = "".join(f"<th>{_html(str(name))}</th>" for name in cells.columns)
    rows = ("".join(f"<td>{_html(cell)}</td>" for cell in row) for row in cells.to_numpy())
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><p>{_html(_caption(table))}</p>"
    )


def as_html(results: Results) -> str:
    """A fragment for a notebook, which takes the notebook's own fonts and colours."""
    parts = [f"<h4>{_html(results.title)}</h4>"]
    for line in _lines(results):
        if isinstance(line, Table):
            parts.append(_html_table(line))
        elif isinstance(line, Verdict) and line.level in _COLOURS:
            border = f"border-left: 4px solid {_COLOURS[line.level]}; padding-left: 0.6em"
            parts.append(f'<p style="{border}">{_html(_words(line))}</p>')
        else:
            parts.append(f"<p>{_html(_words(line))}</p>")
    return f'<div class="instar mathjax_ignore tex2jax_ignore">{"".join(parts)}</div>'
