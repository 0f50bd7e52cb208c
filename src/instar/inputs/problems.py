"""Mistakes in a user's input, gathered so that all of them are reported at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

from instar.inputs.warning_names import WarningName, with_name

_MOST_SHOWN = 60
_MOST_CHOICES = 15


@dataclass(frozen=True)
class Problem:
    """One mistake: where it is (file, and row and column or key) and what is wrong."""

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


@dataclass(frozen=True)
class InputWarning(Problem):
    """A note on input that can be used but is probably wrong.

    Attributes:
        accepted: The reason that the model file gives for accepting it, if it does.
    """

    name: WarningName
    accepted: str = ""

    def __str__(self) -> str:
        return with_name(super().__str__(), self.name, self.accepted)


class InputError(Exception):
    """Input that cannot be used. `problems` lists every mistake that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more")
        return "\n".join(lines)


class ConvergenceWarning(UserWarning):
    """An analysis gave results that should not be used. They are still returned, so that you can see why."""


def refuse(place: str, message: str) -> InputError:
    """The error for a single mistake, ready to raise."""
    return InputError(Problem(place, message))


class Problems:
    """A running list of mistakes, and of notes on input that is usable but worth a second look."""

    def __init__(self) -> None:
        self._errors: dict[Problem, None] = {}
        self._notes: dict[Problem, None] = {}

    def __len__(self) -> int:
        return len(self._errors)

    @property
    def notes(self) -> tuple[Problem, ...]:
        return tuple(self._notes)

    def add(self, place: str, message: str) -> None:
        self._errors[Problem(place, message)] = None

    def note(self, place: str, message: str) -> None:
        self._notes[Problem(place, message)] = None

    def warn(self, name: WarningName, place: str, message: str) -> None:
        """Add a note that has a name, and that reports show as a warning."""
        self._notes[InputWarning(place, message, name)] = None

    def keep(self, notes: Iterable[Problem]) -> None:
        """Add notes that were made elsewhere."""
        self._notes.update(dict.fromkeys(notes))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the mistakes that stop one part of the input, and carry on with the next part."""
        try:
            yield
        except InputError as error:
            self._errors.update(dict.fromkeys(error.problems))

    def raise_if_any(self) -> None:
        if self._errors:
            raise InputError(*self._errors)


def suggest(found: str, valid: Iterable[str]) -> str:
    """A closing sentence that offers the nearest valid name, or else lists the valid ones."""
    names = list(dict.fromkeys(valid))
    if not names:
        return "There are none to choose from."
    by_lower_case = {name.lower(): name for name in names}
    if close := get_close_matches(found.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    more = ", ..." if len(names) > _MOST_CHOICES else "."
    return f"Expected one of: {', '.join(names[:_MOST_CHOICES])}{more}"
