"""What was read from each table, and what was left."""

from collections.abc import Iterator

import pandas as pd

from instar.inputs.problems import InputError
from instar.model.reading import Reading
from instar.report.blocks import Block, Table
from instar.report.fit.view import FitView

_MOST_UNFOLDED = 12


def blocks(view: FitView) -> Iterator[Block]:
    caption = "What was read from each table."
    if "read" in view.summary:
        readings = [Reading.from_json(each) for each in view.summary["read"]]
    else:
        readings = _from_saved_tables(view)
        caption += " Files, headers and rows are those of the copies that are saved with the results."
    rows = [
        (each.key, f"{each.file}, {each.extent}", "; ".join(map(str, each.columns)), "; ".join(each.unused))
        for each in readings
    ]
    if rows:
        frame = pd.DataFrame(rows, columns=["Key", "Table", "Columns read", "Not used"])
        yield Table(frame, caption, folded=len(rows) > _MOST_UNFOLDED, verbatim=True)


def _from_saved_tables(view: FitView) -> list[Reading]:
    from instar.model.model import Model

    try:
        return Model.from_files(view.results.inputs).readings
    except InputError:  # The rest of the report needs no model.
        return []
