"""Tables as CSV for people, and as an exact record for reopening.

A CSV file forgets its types and may be re-saved by a spreadsheet, so results are never read back from it.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from instar.results.plain import plain

# A spreadsheet set to another separator starts a new cell after a semicolon, a tab or a line break.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")
_NUMBER = re.compile(r"[+-]?\d+\.?\d*")


def _defused(cell: Any) -> Any:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return _FORMULA_START.sub(r"\1'", cell)


def _is_numpy(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind != "O"


def table_to_csv(table: pd.DataFrame) -> bytes:
    """The table as UTF-8 CSV, with an apostrophe before any text that a spreadsheet would evaluate."""
    shown = table.reset_index(drop=not any(table.index.names))
    for position, (_, column) in enumerate(list(shown.items())):
        if not _is_numpy(column) and any(_defused(cell) != cell for cell in column.dropna().unique()):
            shown.isetitem(position, column.astype(object).map(_defused))
    header = [_defused(str(name)) for name in shown.columns]
    text = shown.to_csv(index=False, header=header, lineterminator="\r\n")
    # Without a byte-order mark Excel garbles accents.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def pack_table(table: pd.DataFrame, blocks: list[np.ndarray]) -> dict[str, Any]:
    """Describe the table in JSON values, appending its numeric columns to `blocks`."""
    numbered = table.index.names == [None] and table.index.equals(pd.RangeIndex(len(table)))
    levels = [] if numbered else [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    return {
        "rows": len(table),
        "columns": [_pack_column(column, blocks) for _, column in table.items()],
        "index": [_pack_column(level.to_series(), blocks) for level in levels],
    }


def unpack_table(packed: dict[str, Any], blocks: list[np.ndarray]) -> pd.DataFrame:
    """The inverse of `pack_table`."""
    columns = [_unpack_column(column, blocks) for column in packed["columns"]]
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(packed["rows"]))
    if levels := [_unpack_column(level, blocks) for level in packed["index"]]:
        table.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return table


def _pack_column(column: pd.Series, blocks: list[np.ndarray]) -> dict[str, Any]:
    packed = {"name": plain(column.name), "dtype": str(column.dtype)}
    if _is_numpy(column):
        blocks.append(column.to_numpy())
        return packed | {"block": len(blocks) - 1}
    if isinstance(column.dtype, pd.CategoricalDtype):
        return packed | {
            "codes": _pack_column(column.cat.codes, blocks),
            "categories": _pack_column(column.cat.categories.to_series(), blocks),
            "ordered": bool(column.cat.ordered),
        }
    cells = [
        cell if type(cell) is str else None if cell is pd.NA else plain(cell, keep_nan=True)
        for cell in column.tolist()
    ]
    return packed | {"cells": cells}


def _unpack_column(packed: dict[str, Any], blocks: list[np.ndarray]) -> pd.Series:
    if "block" in packed:
        return pd.Series(blocks[packed["block"]], name=packed["name"])
    if "codes" in packed:
        codes, categories = (_unpack_column(packed[part], blocks) for part in ("codes", "categories"))
        return pd.Series(pd.Categorical.from_codes(codes, categories, packed["ordered"]), name=packed["name"])
    return pd.Series(packed["cells"], dtype=packed["dtype"], name=packed["name"])
