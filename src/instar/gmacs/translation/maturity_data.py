"""The mature share of new-shelled males in a survey, by size."""

from instar.gmacs.document import Section
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.fleets import Fleets
from instar.gmacs.translation.series import Entries, Entry, grouped, unless_one


def maturity_data(draft: Draft, fleets: Fleets) -> Entries:
    """A binomial in one bin is a composition of two groups, which lets the bins differ from the classes."""
    data = draft.data.maturity
    if data is None:
        return []
    used = [row for row in data.rows if row.year in draft.size.years_and_next and row.sample_size]
    entries = []
    for rows in grouped(used, lambda row: (row.fleet, row.size_bin)):
        fleet = rows[0].fleet
        lower, upper = data.edges[rows[0].size_bin - 1 : rows[0].size_bin + 1].tolist()
        records = (
            {
                "year": row.year,
                "season": row.season,
                "sample": sample,
                "sex": draft.sex_label(1),
                "maturity": maturity,
                "shell": "new" if draft.size.shells == 2 else None,
                "sample_size": row.sample_size,
                "size": (lower + upper) / 2,
                "value": share,
            }
            for sample, row in enumerate(rows, start=1)
            for maturity, share in (("mature", row.mature), ("immature", 1 - row.mature))
        )
        name = f"{draft.fleets[fleet - 1]}_male_maturity_from_{lower:g}"
        section = Section(
            f"GMACS's male maturity data, from {lower:g} to {upper:g}.",
            type="composition",
            table=draft.table(name, records),
            fleet=draft.fleets[fleet - 1],
            part=fleets.part(fleet, "total"),
            at="start",
            likelihood="multinomial",
            bins={"edges": data.edges.tolist()},
            size_range=[lower, upper],
            tails="drop",
            weight=unless_one(data.weight),
        )
        entries.append(Entry(name, section, "maturity data"))
    return entries
