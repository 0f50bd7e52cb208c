"""A posterior sample in plain language, for the report and the command line."""

from typing import Any

from instar.report.blocks import number, percent
from instar.report.fit.wording import status_unit
from instar.results import Results


def mixing_sentence(summary: dict[str, Any]) -> str:
    figures = (
        f"{summary['chains']} chains of {summary['draws']:,} draws, "
        f"largest R-hat {number(summary['max_rhat'], 4)}, "
        f"least bulk effective size {number(summary['min_ess_bulk'])}, {summary['divergences']} divergent"
    )
    if summary["converged"]:
        return f"The chains converged: {figures}."
    return f"The chains did not converge, so their draws should not be used for advice: {figures}."


def status_sentence(results: Results) -> str:
    status = results.summaries["sample"]["status"]
    return (
        f"The posterior median of {status['quantity'].replace('_', ' ')} in {status['year']} is "
        f"{number(status['median'])}{status_unit(results.summaries['fit'])} (95% credible interval "
        f"{number(status['lower'])} to {number(status['upper'])}), "
        f"or {percent(status['depletion_median'])} of the "
        f"unfished level ({percent(status['depletion_lower'])} to {percent(status['depletion_upper'])})."
    )
