"""What a user may hand over as a table."""

from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from instar.inputs.problems import refuse
from instar.inputs.tables import Table, read_table

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | PathLike[str] | Table | pd.DataFrame"


def as_table(source: TableSource, name: str) -> Table:
    """A table from a path or a data frame; `name` is what messages call a frame."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | PathLike):
        return read_table(source)
    if not hasattr(source, "columns"):
        raise refuse(
            name, f"found a {type(source).__name__}, but expected a data frame or the path of a table"
        )
    return Table.from_frame(source, name)
