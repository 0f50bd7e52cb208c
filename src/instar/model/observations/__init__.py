"""Kinds of data, each with its prediction."""

from instar.model.observations import (
    compositions,
    maturity,
    series_types,
    tag_increments,
    tag_movement,
    tag_recaptures,
    tag_transitions,
)
from instar.model.observations.dataset import DATA, Dataset, Setting, Term

__all__ = [
    "DATA",
    "Dataset",
    "Setting",
    "Term",
    "compositions",
    "maturity",
    "series_types",
    "tag_increments",
    "tag_movement",
    "tag_recaptures",
    "tag_transitions",
]
