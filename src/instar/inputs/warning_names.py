"""The names of the warnings on input that can be read but may well be wrong.

Users write these names in their files, so a name is never changed or given another meaning.
"""

from enum import StrEnum


class WarningName(StrEnum):
    AMBIGUOUS_COLUMN = "ambiguous-column"
    CV_IN_PERCENT = "cv-in-percent"
    EMPTY_AS_ZERO = "empty-as-zero"
    FAR_FROM_NEIGHBOURS = "far-from-neighbours"
    GROWTH_MISMATCH = "growth-mismatch"
    HIDDEN_ROWS = "hidden-rows"
    IMPOSSIBLE_GROWTH = "impossible-growth"
    MISMATCHED_CLASSES = "mismatched-classes"
    MISSING_CLASS = "missing-class"
    MISSING_VALUE_CODE = "missing-value-code"
    MIXED_UNITS = "mixed-units"
    OPEN_END = "open-end"
    PASTED_TWICE = "pasted-twice"
    READ_TWICE = "read-twice"
    SAMPLE_SIZE = "sample-size"
    SD_SCALE = "sd-scale"
    UNMATCHED_ROWS = "unmatched-rows"
    UNNAMED_WEIGHT = "unnamed-weight"
    UNUSED_COLUMN = "unused-column"


def with_name(text: str, name: str, accepted: str = "") -> str:
    """A warning as it is printed and saved."""
    return f"{text} [{name}] Accepted: {accepted}" if accepted else f"{text} [{name}]"


def name_in(text: str) -> WarningName | None:
    """The name of a saved warning; None for a plain note."""
    return next((name for name in WarningName if text.endswith(f" [{name}]")), None)
