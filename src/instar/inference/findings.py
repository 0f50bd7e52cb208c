"""Things to know about a result, and how they follow it into whatever is built on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from instar.inputs.problems import InputWarning, Problem
from instar.results.results import Results

_THE_FIT = "From the fit"


@dataclass(frozen=True)
class Finding:
    """Something to know about a result, and the next step. An error means that it has not converged.

    Attributes:
        name: The name by which a model file can accept it, if it is such a warning.
        accepted: The reason that the model file gives for accepting it. It is then only a note.
    """

    level: Literal["error", "warning", "note"]
    message: str
    advice: str
    name: str = ""
    accepted: str = ""

    def given(self, reasons: Mapping[str, str]) -> "Finding":
        """The finding as it stands under a model file's `accepted_warnings`."""
        if not self.name:
            return self
        reason = reasons.get(self.name, "")
        return replace(self, level="note" if reason else "warning", accepted=reason)

    @property
    def is_from_the_fit(self) -> bool:
        return self.message.startswith(_THE_FIT)

    def about(self, source: str) -> "Finding":
        return replace(self, message=f"{source}: {self.message}")


def of_the_input(notes: Iterable[Problem]) -> list[Finding]:
    """The warnings among a model's notes."""
    return [
        Finding("warning", str(Problem(each.place, each.message)), "", each.name).given(
            {each.name: each.accepted}
        )
        for each in notes
        if isinstance(each, InputWarning)
    ]


def inherited(results: Results, analysis: str = "fit") -> list[Finding]:
    """The warnings of an analysis, for a result that rests on it.

    Its errors come as warnings, since each result decides for itself whether it has converged.
    """
    findings = (Finding(**each) for each in results.summaries.get(analysis, {}).get("findings", ()))
    return [
        replace(each, level="warning") if each.level == "error" else each
        for each in findings
        if (each.level != "note" or each.accepted) and not each.is_from_the_fit
    ]


def of_the_fit(results: Results, *, posterior: bool = False) -> list[Finding]:
    """The warnings of a fit, and perhaps of the draws from its posterior, each saying where it is from."""
    drawn = inherited(results, "sample") if posterior else []
    return [
        *(each.about(_THE_FIT) for each in inherited(results)),
        *(each.about("From the sampler") for each in drawn),
    ]
