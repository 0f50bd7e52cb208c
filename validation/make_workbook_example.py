"""Rebuilds the tutorial's workbook from the northern reef of the `abalone` example."""

from pathlib import Path

import numpy as np
import pandas as pd

EXAMPLES = Path(__file__).resolve().parents[1] / "src" / "instar" / "examples"


def north(name):
    table = pd.read_csv(EXAMPLES / "abalone" / f"simulated_{name}.csv")
    return table[table.pop("area") == "north"].reset_index(drop=True)


def main():
    fishery = north("catch").merge(north("cpue"), how="left")
    fishery.columns = ["Year", "Catch (t)", "CPUE"]
    lengths = north("landed_sizes").rename(columns={"year": "Year"})
    lengths.columns = [
        "Year",
        *(f"{float(size) - 2.5:g}-{float(size) + 2.5:g}" for size in lengths.columns[1:]),
    ]
    tags = north("tags")
    released = pd.Timestamp("2005-02-01") + pd.to_timedelta(np.arange(len(tags)) // 20 * 9, "D")
    recaptured = released + pd.to_timedelta((365.25 * tags.years_at_liberty).round(), "D")
    records = {"Tag": [f"N{number + 1:03}" for number in tags.index], "Release date": released.date}
    records |= {"Release size": tags.release_size, "Recapture date": recaptured.dt.date}
    records |= {"Recapture size": tags.recapture_size.round()}
    with pd.ExcelWriter(EXAMPLES / "workbook" / "reef.xlsx") as book:
        for name, table in (("Fishery", fishery), ("Lengths", lengths), ("Tags", pd.DataFrame(records))):
            table.to_excel(book, sheet_name=name, index=False, startrow=2)
            book.sheets[name]["A1"] = f"North reef abalone: {name.lower()} (simulated data)"


if __name__ == "__main__":
    main()
