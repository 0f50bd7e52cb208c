"""Warnings that the model file accepts, each with its reason."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from instar.inputs.problems import InputWarning, Problem, Problems, suggest
from instar.inputs.warning_names import WarningName
from instar.model.settings import Key


def check_accepted(reasons: Mapping[str, str], key: Key, problems: Problems) -> None:
    for name, reason in reasons.items():
        if name not in list(WarningName):
            problems.add(str(key / name), f"no warning has this name. {suggest(name, WarningName)}")
        elif not reason.strip():
            problems.add(str(key / name), "give the reason for accepting it, which the report will print")


def with_reasons(notes: Iterable[Problem], reasons: Mapping[str, str]) -> tuple[Problem, ...]:
    """The notes, with each accepted warning marked by its reason."""
    return tuple(
        replace(note, accepted=reasons.get(note.name, "")) if isinstance(note, InputWarning) else note
        for note in notes
    )
