"""Whether an analysis gave results that can be used, judged from its saved summary."""

from collections.abc import Mapping
from typing import Any

# The shares of a study's fits that may fail.
_MOST_IN_A_TEST, _MOST_IN_A_LOOP = 0.1, 0.05


def faults(analysis: str, summary: Mapping[str, Any]) -> list[str]:
    """Why the results should not be used, in sentences. There are none if they can be."""
    if analysis == "simtest":
        asked = summary["replicates"] * len(summary["scenarios"])
        return [
            *_too_many(summary["failed_fits"], summary["fits"], "fits", _MOST_IN_A_TEST),
            *_too_many(summary["failed_replicates"], asked, "replicates", _MOST_IN_A_TEST),
        ]
    if analysis == "mse":
        lost = summary["failed_replicates"]
        of_replicates = [f"{lost:,} of the replicates failed."] if lost else []
        return [
            *of_replicates,
            *_too_many(summary["failed_refits"], summary["refits"], "refits", _MOST_IN_A_LOOP),
        ]
    if summary.get("converged", True):
        return []
    errors = [each for each in summary.get("findings", ()) if each["level"] == "error"]
    return [f"{each['message']} {each.get('advice') or ''}".strip() for each in errors] or [
        "The fit did not converge."
    ]


def _too_many(failed: int, count: int, what: str, most: float) -> list[str]:
    return [f"{failed:,} of {count:,} {what} failed."] if failed > most * count else []
