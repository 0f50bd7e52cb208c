"""Moult increments and tag recaptures."""

from instar.gmacs.document import Section
from instar.gmacs.reading import versions
from instar.gmacs.reading.biology import BY_INCREMENT, GAMMA_INCREMENT, block_of
from instar.gmacs.reading.data import TagRow
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.series import Entries, Entry, grouped, unless_one

_LOGNORMAL_INCREMENTS, _TAGS_BY_CLASS = 1, 3


def _changes_with_time(draft: Draft) -> bool:
    processes = [process for growth in draft.control.growth for process in (growth.matrix, growth.moult)]
    return any(len(each.tables) > 1 or not all(row.constant for row in each.parameters) for each in processes)


def increments(draft: Draft) -> Entries:
    rows, growth = draft.data.increments, draft.control.growth
    if draft.control.general.shared_growth and (females := [row for row in rows if row.sex == 2]):
        message = "females grow as males do, so their increments are left out. GMACS fits them to no effect."
        draft.problems.note(females[0].place, message)
        rows, growth = [row for row in rows if row.sex == 1], growth[:1]
    if not rows:
        return []
    lognormal = draft.data.growth_type == _LOGNORMAL_INCREMENTS
    if growth[0].increment_type not in ((1,) if lognormal else (1, 4, 5)):
        message = "the moult increments are left out: GMACS does not fit them with this type of increment."
        draft.problems.note(rows[0].place, message)
        return []
    if any(
        each.increment_type != growth[0].increment_type or each.matrix.form not in BY_INCREMENT
        for each in growth
    ):
        draft.refuse(rows[0].place, "moult increments with growth that does not follow one increment type")
    elif not lognormal and any(each.matrix.form not in GAMMA_INCREMENT for each in growth):
        advice = "GMACS would use one parameter as the scale of two different distributions."
        draft.refuse(
            rows[0].place, "gamma moult increments with a growth matrix other than 3, 9 or 10", advice
        )
    # GMACS compares every increment with the growth of the first year.
    year = draft.size.first_year if _changes_with_time(draft) else None
    records = (
        {"year": year, "sex": draft.sex_label(row.sex), "size": row.size, "increment": row.increment}
        | {"sd": row.log_sd if lognormal else None}
        for row in rows
    )
    section = Section(
        "Growth in one moult.",
        type="moult_increments",
        table=draft.table("moult_increments", records),
        likelihood="lognormal" if lognormal else "gamma",
        weight=0 if _ignored(draft, rows[0].place) else None,
    )
    return [Entry("moult_increments", section, "moult increments")]


def _ignored(draft: Draft, place: str) -> bool:
    """Whether the assessment's own version of GMACS left the increments out of its likelihood."""
    slipped, layout = versions.INCREMENTS_IGNORED, draft.assessment.layout
    slip = f"GMACS {slipped} left moult increments out of its likelihood by a slip"
    if draft.version in slipped:
        draft.problems.note(place, f"{slip}, so they have a weight of 0 here. Delete that line to fit them.")
    elif slipped.shared_with(layout):
        draft.problems.note(
            place, f"{slip}. They are fitted here; to match such a run, set their weight to 0."
        )
    return draft.version in slipped


def _period_starts(draft: Draft, sex: int) -> list[int]:
    """The first year of each of a sex's growth matrices, which GMACS numbers in order of appearance."""
    matrix, starts = draft.growth_of(sex).matrix, dict[object, int]()
    for year in draft.size.years:
        blocks = [block_of(year, each.blocks) for each in matrix.parameters or [matrix]]  # type: ignore[list-item]
        own = any(year in block for row in matrix.parameters for block in row.years)
        starts.setdefault(year if own else tuple(blocks), year)
    return list(starts.values())


def _size(draft: Draft, row: TagRow, size: float) -> float:
    data = draft.data
    classes = data.classes_by_sex[row.sex - 1]
    if data.growth_type == _TAGS_BY_CLASS and size in range(1, classes + 1):
        return float(data.midpoints[int(size) - 1])
    if data.growth_type == _TAGS_BY_CLASS or not data.breaks[0] <= size < data.breaks[classes]:
        draft.problems.add(row.place, f"tags: found {size:g}, which is outside the size classes of this sex.")
    return size


def tags(draft: Draft) -> Entries:
    if draft.data.tags and not draft.data.growth_type:
        draft.problems.note(draft.data.tags[0].place, "growth data of type 0 are left out, as by GMACS.")
        return []
    entries = []
    starts = [_period_starts(draft, sex) for sex in range(draft.size.sexes)]
    if late := [row for row in draft.data.tags if row.year not in draft.size.years_and_next]:
        draft.differs(late[0].place, "tags that were recaptured in the peeled years are left out.")
    recaptured = [row for row in draft.data.tags if row.year in draft.size.years_and_next]
    for rows in grouped(recaptured, lambda row: row.fleet):
        fleet, records = draft.fleets[rows[0].fleet - 1], []
        for row in rows:
            periods = starts[row.sex - 1]
            if row.growth_period > len(periods):
                message = f"tags, growth period: found {row.growth_period}, expected 1 to {len(periods)}."
                draft.problems.add(row.place, message)
                continue
            moult = draft.growth_of(row.sex - 1).moult
            if row.growth_period > 1 and (
                moult.blocks or not all(each.constant for each in moult.parameters)
            ):
                draft.differs(
                    rows[0].place, "tags moult as in their growth period, not as in the first year."
                )
            records.append(
                {
                    "sex": draft.sex_label(row.sex),
                    "release_size": _size(draft, row, row.release),
                    "recapture_size": _size(draft, row, row.recapture),
                    "years_at_liberty": row.years_at_liberty,
                    "recapture_year": row.year,
                    "growth_year": periods[row.growth_period - 1] if _changes_with_time(draft) else None,
                    "count": row.count,
                }
            )
        section = Section(
            "The size classes of tagged animals at recapture, given their class at release.",
            type="tag_transitions",
            table=draft.table(f"{fleet}_tags", records),
            fleet=fleet,
            # GMACS moults every tagged animal, as if it were immature.
            categories="immature" if draft.size.maturities == 2 else None,
            keeps_category=True,
            offset=1e-5,
            weight=unless_one(draft.control.tag_weight),
        )
        entries.append(Entry(f"{fleet}_tags", section, "tags"))
    return entries
