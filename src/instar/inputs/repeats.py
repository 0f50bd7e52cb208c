"""Finding rows that were pasted twice, in tables such as tags whose rows may rightly be alike."""

import math
from collections.abc import Sequence

import numpy as np

from instar.inputs.problems import Problems
from instar.inputs.warning_names import WarningName

_CHANCE = 1e-6
"""How unlikely a repeat must be, were the rows in random order."""
_FEWEST_KINDS = 5
_FEWEST_PAIRS = 20
_MOST_TRIED = 200


def warn_of_repeats(
    name: str, columns: Sequence[Sequence[str]], lines: Sequence[int], problems: Problems
) -> None:
    kinds: dict[tuple[str, ...], int] = {}
    rows = np.array([kinds.setdefault(row, len(kinds)) for row in zip(*columns, strict=True)], dtype=np.int64)
    if len(kinds) < _FEWEST_KINDS or len(rows) - len(kinds) < _FEWEST_KINDS:
        return
    advice = "If they were pasted twice, each counts double: remove one copy."
    if run := _repeated_run(rows):
        first, second, length = run
        copy, original = (f"{lines[start]}-{lines[start + length - 1]}" for start in (second, first))
        problems.warn(WarningName.PASTED_TWICE, name, f"rows {copy} repeat rows {original}. {advice}")
    elif len(kinds) >= _FEWEST_PAIRS and not (np.bincount(rows) % 2).any():
        problems.warn(WarningName.PASTED_TWICE, name, f"every row has an exact twin. {advice}")


def _repeated_run(rows: np.ndarray) -> tuple[int, int, int] | None:
    """The two starts and the length of a run of rows that comes twice, and is too long to do so by chance."""
    half = len(rows) // 2
    if np.array_equal(rows[:half], rows[half:]):
        return 0, half, half
    alike = float(((np.bincount(rows) / len(rows)) ** 2).sum())
    length = max(_FEWEST_KINDS, math.ceil(math.log(_CHANCE / len(rows) ** 2) / math.log(alike)))
    if length > min(half, _MOST_TRIED):
        return None
    count = len(rows) - length + 1
    hashes = np.zeros(count, dtype=np.uint64)
    for offset in range(length):
        hashes = hashes * np.uint64(1_000_003) + rows[offset : offset + count].astype(np.uint64)
    _, firsts, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    earlier = firsts[inverse]
    # Sorted measurements repeat themselves too, but in runs that hold few different rows.
    changes = np.concatenate([[0], np.cumsum(np.diff(rows) != 0)])
    varied = changes[length - 1 :] - changes[:count] >= length / 2
    for second in np.flatnonzero(varied & (np.arange(count) - earlier >= length))[:_MOST_TRIED]:
        first = earlier[second]
        most = min(second - first, len(rows) - second)
        same = np.append(rows[first : first + most] == rows[second : second + most], False)
        if (matched := int(same.argmin())) >= length and len(
            set(rows[first : first + matched])
        ) >= _FEWEST_KINDS:
            return int(first), int(second), matched
    return None
