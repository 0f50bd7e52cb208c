"""What a crab council set in earlier years. No fit knows that, so the author keeps it in a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from instar.inputs.problems import Problems, suggest
from instar.inputs.tables import read_table
from instar.report.advice.council import PAST_COLUMNS, PAST_FILE, PAST_TABLE, years_shown
from instar.results import Results


def with_past_specifications(results: Results, home: Path) -> Results:
    """The results of a stock in the tier system, with the author's table. An empty one is made if need be."""
    advice = results.summaries.get("project", {})
    if not advice.get("tier"):
        return results
    path = home / PAST_FILE
    if not path.exists():
        rows = [f"{year}{',' * len(PAST_COLUMNS)}" for year in years_shown(advice)[:-1]]
        with path.open("x", encoding="utf-8") as stream:
            stream.write("\n".join([",".join(["year", *PAST_COLUMNS]), *rows, ""]))
    return replace(results, tables=results.tables | {PAST_TABLE: _read(path)})


def _read(path: Path) -> pd.DataFrame:
    table, problems = read_table(path, name=str(path)), Problems()
    known = ("year", *PAST_COLUMNS, "note")
    for column in table.columns:
        if column not in known:
            problems.add(str(path), f"unknown column '{table.header(column)}'. {suggest(column, known)}")
    years = table.years("year", problems)
    repeated = pd.Series(years).duplicated().to_numpy() & (years >= 0)
    table.report(repeated, "year", "but an earlier row has that year.", problems)
    columns = {
        name: table.numbers(name, problems, minimum=0, missing_ok=True) if table.has(name) else np.nan
        for name in PAST_COLUMNS
    }
    problems.raise_if_any()
    return pd.DataFrame({"year": years, **columns})
