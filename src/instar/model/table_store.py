"""Where a model file says that its tables are, and the tables themselves."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from instar.inputs.problems import refuse, suggest
from instar.inputs.tables import Table, read_table
from instar.model.columns import READING_KEYS, find_claims, table_identity
from instar.model.settings import Key, Label, Labels, OneOrMore, Settings

_NOT_SAVED = "Saved results hold only the tables that were fitted, so give the model file in their place"


class TableSource(Settings):
    """Where a table is, and which of its rows and columns to use."""

    table: str = Field(description="A CSV or TSV file or a workbook, relative to the model file.")
    sheet: Label | None = Field(None, description="The sheet of a workbook.")
    encoding: str | None = Field(None, description="Needed only for a code page other than Western European.")
    decimal: Literal[".", ","] | None = Field(
        None, description="Needed only if the table leaves it in doubt."
    )
    columns: dict[str, Label] = Field({}, description="Your names for columns, such as { area = 'region' }.")
    ignore: Labels = Field([], description="Columns to leave unused, whatever their names suggest.")
    where: dict[str, Annotated[list[Any], OneOrMore]] = Field(
        {}, description="Keeps rows that hold one of these values, such as { series = [2, 3] }."
    )
    labels: dict[str, Label] = Field({}, description="Renames labels, such as { AW = 'autumn_winter' }.")
    years: Label | None = Field(None, description="Keeps the rows of these years, such as '1980-2005'.")

    @property
    def needs_year(self) -> bool:
        """Whether the table must have a year, so that a column such as 'Fishing year' can only be that."""
        return False


@dataclass(frozen=True)
class ModelUnits:
    size: str = "mm"
    weight: str = "t"


class Tables:
    """The tables of one model: given in memory, or read once each from beside the model file.

    Attributes:
        read: Those that have been opened. A variant of a model starts with its parent's, so that a file that is
            edited during long work cannot give the two different data.
    """

    def __init__(
        self,
        directory: Path | None,
        given: Mapping[str, Table],
        document: Mapping[str, Any] | None = None,
        read: Mapping[tuple[str, ...], Table] | None = None,
    ) -> None:
        self._directory = directory
        self.read = dict(read or {})
        self._given = given
        self.used: dict[tuple[str | int, ...], Table] = {}
        """The whole table behind each key of the model file that names one."""
        self.claims = find_claims(document or {})
        self.readers: dict[tuple[str | int, ...], Any] = {}
        """The `Rows` of each of those keys."""
        units = (document or {}).get("units")
        stated = units.items() if isinstance(units, Mapping) else ()
        self.units = ModelUnits(**{name: str(unit) for name, unit in stated if name in ("size", "weight")})

    def is_given(self, source: TableSource) -> bool:
        return source.table in self._given

    def open(self, source: TableSource, key: Key) -> Table:
        identity = table_identity(vars(source))
        if source.table in self._given:
            self.read[identity] = self._given[source.table]
            asked = [name for name in READING_KEYS if getattr(source, name) is not None]
            if asked and self.read[identity].saved:
                raise refuse(
                    str(key / asked[0]), f"this needs the file that the table came from. {_NOT_SAVED}"
                )
        elif self._directory is None:
            hint = suggest(source.table, self._given)
            if any(table.saved for table in self._given.values()):
                hint = f"{hint} {_NOT_SAVED}".strip()
            raise refuse(str(key / "table"), f"no table '{source.table}'. {hint}")
        elif identity not in self.read:
            path = self._directory / source.table.replace("\\", "/")
            self.read[identity] = read_table(
                path, sheet=source.sheet, encoding=source.encoding, decimal=source.decimal
            )
        self.used[key.path] = self.read[identity]
        return self.read[identity]
