"""One end of a bridge: a model as its file reads, with what each of its keys takes from a table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from instar.model.model import Model
from instar.model.sources import Rows
from instar.model.years import written_out

KeyPath = tuple[str | int, ...]
CHOOSING_ROWS = ("table", "column", "columns", "ignore", "where", "labels", "years", "samples")
"""The settings that go with a table, and so change when it does."""
_NO_EFFECT = ("name", "description", "simulated", "diagnostics", "sensitivities", "accepted_warnings")


def at(document: Any, path: KeyPath) -> Any:
    return reduce(getitem, path, document)


@dataclass(frozen=True)
class Taken:
    """The rows that one key uses.

    Attributes:
        years: That of each row, if they have years.
        dated_by: The key whose table has the years: this one, or that of its samples.
    """

    rows: list[frozenset[tuple[str, Any]]]
    years: np.ndarray | None
    dated_by: KeyPath

    @classmethod
    def by(cls, reader: Rows) -> "Taken":
        used = reader.used()
        records = used.to_frame().to_dict("records")
        rows = [frozenset((str(k), v) for k, v in each.items() if not pd.isna(v)) for each in records]
        return cls(rows, reader.years("year") if used.has("year") else None, reader.holder("year").key.path)

    def counted(self, until: float = np.inf) -> Counter[frozenset[tuple[str, Any]]]:
        years = np.zeros(len(self.rows)) if self.years is None else self.years
        return Counter(row for row, year in zip(self.rows, years, strict=True) if year <= until)


class Edition:
    """Its tables have a prefix, so that those of two editions can stand in one model."""

    def __init__(self, files: Mapping[str, str], prefix: str) -> None:
        self.model = Model.from_files(files)
        self.last_year = self.model.grid.last_year
        document, tables = self.model.resolved()
        self.tables = {prefix + name: table for name, table in tables.items()}
        self.labels = {name: document.pop(name) for name in _NO_EFFECT if name in document}
        self.document = document
        self.taken: dict[KeyPath, Taken] = {}
        for reader in self.model.readers:
            source = at(document, reader.key.path)
            source["table"] = prefix + source["table"]
            if "years" in source:  # The rows must stay the same when the last year moves.
                source["years"] = written_out(str(source["years"]), self.last_year)
            if reader.key.path[-1] != "samples":
                self.taken[reader.key.path] = Taken.by(reader)

    def meaning(self, path: KeyPath) -> Any:
        """The value at a key, with rows in place of each table, and without what only guides the search."""
        value = at(self.document, path)
        if isinstance(value, list):
            return [self.meaning((*path, position)) for position in range(len(value))]
        if not isinstance(value, Mapping):
            return value
        left_out = {"phase"} if value.get("fixed") else {"phase", "start"}
        parts: dict[str, Any] = {}
        if path in self.taken:
            left_out |= set(CHOOSING_ROWS)
            parts = {"rows": self.taken[path].counted(), "labels": value.get("labels")}
        if len(path) == 1:  # These are the user's own names, of fleets and so on.
            left_out = set()
        parts |= {name: self.meaning((*path, name)) for name in value if name not in left_out}
        return parts | ({"estimated": True} if "start" in value and "start" in left_out else {})
