"""An account of what was read from each table, in which a misreading can be seen at a glance."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from instar.inputs.cells import in_runs

_MOST_UNUSED = 12


@dataclass(frozen=True)
class ColumnRead:
    """A column and its role. `found` is its range, or its labels."""

    role: str
    header: str
    found: str

    def __str__(self) -> str:
        return f"{self.role} = '{self.header}'" + (f" ({self.found})" if self.found else "")


@dataclass(frozen=True)
class RowsLeftOut:
    reason: str
    count: int
    lines: str

    @classmethod
    def at(cls, reason: str, lines: set[int]) -> "RowsLeftOut":
        return cls(reason, len(lines), in_runs(lines, 4))

    def __str__(self) -> str:
        rows = "row" if self.count == 1 else "rows"
        return f"{self.count:,} {rows} {self.reason} ({rows} {self.lines})"


@dataclass(frozen=True)
class Reading:
    """What one key of a model file took from its table."""

    key: str
    file: str
    rows: int
    rows_used: int
    columns: list[ColumnRead]
    unused_columns: list[str]
    left_out: list[RowsLeftOut]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Reading":
        columns = [ColumnRead(**each) for each in saved["columns"]]
        left_out = [RowsLeftOut(**each) for each in saved["left_out"]]
        return replace(cls(**saved), columns=columns, left_out=left_out)

    @property
    def extent(self) -> str:
        of = "" if self.rows_used == self.rows else f"{self.rows_used:,} of "
        return f"{of}{self.rows:,} row{'' if self.rows == 1 else 's'}"

    @property
    def unused(self) -> list[str]:
        """The columns and rows that were not used, in words."""
        names = [f"'{header}'" for header in self.unused_columns[:_MOST_UNUSED]]
        if len(self.unused_columns) > _MOST_UNUSED:
            names.append(f"and {len(self.unused_columns) - _MOST_UNUSED} more")
        columns = [f"column{'s' if len(names) > 1 else ''} {', '.join(names)}"] if names else []
        return [*columns, *map(str, self.left_out)]
