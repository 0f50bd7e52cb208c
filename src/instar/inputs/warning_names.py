"""The names of the warnings on input, or on a fit, that can be used but may well be wrong.

Users write these names in their files, so a name is never changed or given another meaning.
"""

from enum import StrEnum


class WarningName(StrEnum):
    AMBIGUOUS_COLUMN = "ambiguous-column"
    CV_IN_PERCENT = "cv-in-percent"
    EMPTY_AS_ZERO = "empty-as-zero"
    FAR_FROM_NEIGHBOURS = "far-from-neighbours"
    GROWTH_MISMATCH = "growth-mismatch"
    FEW_ROWS_FOR_ERROR = "few-rows-for-error"
    HIDDEN_ROWS = "hidden-rows"
    IMPOSSIBLE_BIOLOGY = "impossible-biology"
    IMPOSSIBLE_GROWTH = "impossible-growth"
    MISMATCHED_CLASSES = "mismatched-classes"
    MISSING_CLASS = "missing-class"
    MISSING_VALUE_CODE = "missing-value-code"
    MIXED_UNITS = "mixed-units"
    OPEN_END = "open-end"
    OVER_PRECISE = "over-precise"
    PASTED_TWICE = "pasted-twice"
    READ_TWICE = "read-twice"
    SAMPLE_SIZE = "sample-size"
    SD_SCALE = "sd-scale"
    SPARSE_BINS = "sparse-bins"
    UNMATCHED_ROWS = "unmatched-rows"
    UNNAMED_WEIGHT = "unnamed-weight"
    UNUSED_COLUMN = "unused-column"

    # Those that only a fit can give.
    AT_A_CORNER = "at-a-corner"
    CAP_BINDS = "cap-binds"
    CONFOUNDED = "confounded"
    DATA_NOT_FITTED = "data-not-fitted"
    GROSS_RESIDUAL = "gross-residual"
    NO_UPPER_LIMIT = "no-upper-limit"
    NO_WEIGHT = "no-weight"
    ON_A_BOUND = "on-a-bound"
    VAGUE = "vague"


def with_name(text: str, name: str, accepted: str = "") -> str:
    """A warning as it is printed and saved."""
    return f"{text} [{name}] Accepted: {accepted}" if accepted else f"{text} [{name}]"
