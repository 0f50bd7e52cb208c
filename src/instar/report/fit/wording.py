"""A fit's outcome in plain language, for the report and the command line."""

import math
from collections.abc import Callable
from typing import Any

from instar.report.blocks import number, percent
from instar.results import Results


def known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def in_words(name: str) -> str:
    """One of our own names, such as "spawning_biomass", as the start of a sentence."""
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def interval(lower: float | None, upper: float | None, show: Callable[[Any], str] = number) -> str:
    return f"95% interval {show(lower)} to {show(upper)}" if known(lower) and known(upper) else "no interval"


def status_unit(summary: dict[str, Any]) -> str:
    """The unit of the quantity that measures stock status, with a space before it, if it has one."""
    status = summary["status"]
    unit = status.get("unit", summary["units"].get("weight") if "biomass" in status["quantity"] else "")
    return f" {unit}" if unit else ""


def convergence_sentence(summary: dict[str, Any]) -> str:
    objective = number(summary["objective"], 7)
    if not summary["n_parameters"]:
        return f"No parameters were estimated: the model was run at the values given (objective {objective})."
    figures = (
        f"{summary['n_parameters']} parameters, objective {objective}, "
        f"largest gradient {number(summary['max_gradient'], 2)}"
    )
    if summary["converged"]:
        return f"The fit converged: {figures}."
    return f"The fit did not converge, so its estimates should not be used for advice: {figures}."


def managed_sentences(results: Results) -> list[str]:
    """On the managed biomass, if that is not the spawning output."""
    summary, table = results.summaries["fit"], results.tables["quantities"]
    managed = summary.get("managed") or results.summaries.get("project", {}).get("biomass")
    rows = table[(table["quantity"] == managed) & (table["area"] == "all") & table["year"].notna()]
    if rows.empty or managed == summary["status"]["quantity"]:
        return []
    first, last = rows.iloc[0], rows.iloc[-1]
    amount = f"{number(last.estimate)} {last.unit if isinstance(last.unit, str) else ''}".strip()
    sentences = [
        f"The stock is managed by its {in_words(str(managed)).lower()}, which in {last.year:.0f} is "
        f"{amount} ({interval(last.lower, last.upper)})."
    ]
    if first.estimate > 0:
        sentences.append(
            f"That is {percent(last.estimate / first.estimate)} of its level in {first.year:.0f}."
        )
    return sentences


def stock_in_words(results: Results) -> str:
    """What a fit says of the stock, beginning with the biomass that is managed."""
    return " ".join([*managed_sentences(results), *status_sentences(results.summaries["fit"])])


def status_sentences(summary: dict[str, Any]) -> list[str]:
    status = summary.get("status")
    if not status:
        return []
    sentences = [
        f"{in_words(status['quantity'])} in {status['year']} is "
        f"{'estimated at ' if summary['n_parameters'] else ''}{number(status['estimate'])}"
        f"{status_unit(summary)} ({interval(status['lower'], status['upper'])})."
    ]
    if known(status["depletion"]):
        limits = interval(status["depletion_lower"], status["depletion_upper"], percent)
        sentences.append(f"That is {percent(status['depletion'])} of the unfished level ({limits}).")
    if known(status["exploitation_rate"]):
        sentences.append(f"The latest exploitation rate is {percent(status['exploitation_rate'])}.")
    return sentences
