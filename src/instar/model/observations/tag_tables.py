"""The sizes of tagged animals and their time at liberty, from a table."""

from dataclasses import dataclass

import numpy as np

from instar.inputs.problems import Problems, refuse
from instar.inputs.warning_names import WarningName
from instar.model import sense
from instar.model.grid import SEASON, YEAR
from instar.model.observations.dataset import Setting
from instar.model.processes import biology
from instar.model.sources import Rows

_MOST_STEPS = 1100
_LONGEST_LIBERTY, _LONGEST_USUAL_LIBERTY = 60, 20


@dataclass(frozen=True)
class Liberty:
    """The year and season of each growth step that each animal goes through, on axes (step, animal)."""

    year: np.ndarray
    season: np.ndarray
    taken: np.ndarray
    years_at_liberty: np.ndarray
    recapture_year: np.ndarray
    unknown: tuple[int, ...]
    """The axes along which the data do not say where the steps lie."""

    def __getitem__(self, rows: np.ndarray) -> "Liberty":
        steps = self.year[:, rows], self.season[:, rows], self.taken[:, rows]
        return Liberty(*steps, self.years_at_liberty[rows], self.recapture_year[rows], self.unknown)


def _moment(rows: Rows, event: str, setting: Setting) -> np.ndarray:
    """How many growth steps of the model's years come before each release or recapture.

    Animals are handled at the season's fishing step, or at its start if it has none.
    """
    growing = [[isinstance(step, biology.Growth) for step in season.steps] for season in setting.seasons]
    earlier = np.cumsum([0, *map(sum, growing)])
    within = [
        earlier[i] + sum(growing[i][: season.fishing_step or 0]) for i, season in enumerate(setting.seasons)
    ]
    season = rows.one_member(SEASON, f"{event}_season", ". Add it, or give 'years_at_liberty'")
    return rows.year_positions(f"{event}_year", years_after=1) * earlier[-1] + np.array(within)[season]


def _year_of_return(rows: Rows, years_free: np.ndarray, day_first: bool | None) -> np.ndarray:
    """The year in which each row became known, so that a retrospective run can leave it out; NaN if none.

    These columns do not bear on the fit, so a cell that cannot be read only leaves its row without a year.
    """
    found = np.full(len(rows), np.nan)
    for column in ("recapture_year", "recapture_date", "release_date", "release_year", "year", "date"):
        if not rows.table.has(column) or not np.isnan(found).any():
            continue
        rows.has(column)
        if column.endswith("date"):
            readings = [rows.table.dates(column, Problems(), day_first=each) for each in (day_first, True)]
            when = np.where(np.isnan(readings[0]), readings[1], readings[0])
        else:
            years = rows.table.years(column, Problems(), near=rows.grid.last_year)
            when = np.where(years < 0, np.nan, years)
        later = 0 if column.startswith("recapture") else years_free
        found = np.where(np.isnan(found), np.floor(when + later + 1e-9), found)
    return found


def size_column(rows: Rows, event: str, *others: str) -> str:
    """The column of sizes at release or recapture, which may be called a length or a width."""
    if found := next((name for name in (f"{event}_size", *others) if rows.has(name)), None):
        column = found
    else:
        words = ("size", "length", "width")
        names = [name for word in words for name in (f"{event}_{word}", f"{word}_at_{event}")]
        column = rows.choose(names[0], otherwise=names[1:], unit=rows.units.size)
    sense.check_unit(rows, column, rows.units.size, "Convert it, or correct units.size.")
    return column


def read_liberty(
    rows: Rows, setting: Setting, *, counted_in_moults: bool = False, day_first: bool | None = None
) -> Liberty:
    grid, problems = setting.context.grid, rows.problems
    seasons = [
        i
        for i, season in enumerate(setting.seasons)
        for step in season.steps
        if isinstance(step, biology.Growth)
    ]
    start, unknown = np.full(len(rows), grid.run_in * len(seasons)), [YEAR, SEASON]
    recapture_year = np.full(len(rows), np.nan)
    if rows.has("recapture_year") and not counted_in_moults:
        recapture_year = rows.years("recapture_year").astype(float)
    if counted_in_moults:
        steps = rows.numbers("moults", minimum=1, whole=True) if rows.has("moults") else np.ones(len(rows))
        column = "moults"
    elif rows.has("years_at_liberty"):
        steps, column = rows.numbers("years_at_liberty", positive=True) * len(seasons), "years_at_liberty"
    elif any([rows.has("release_date"), rows.has("recapture_date")]):
        released, caught = (
            rows.table.dates(f"{e}_date", problems, day_first=day_first) for e in ("release", "recapture")
        )
        steps, column, recapture_year = (caught - released) * len(seasons), "recapture_date", np.floor(caught)
    elif not rows.has("recapture_year") and rows.has("days_at_liberty"):
        steps, column = (
            rows.numbers("days_at_liberty", positive=True) / 365.25 * len(seasons),
            "days_at_liberty",
        )
    else:
        if not rows.has("release_year"):
            hint = "years_at_liberty; release_date and recapture_date; or release_year and recapture_year"
            raise refuse(rows.table.name, f"the time at liberty is missing. Give the columns {hint}")
        start, unknown, column = _moment(rows, "release", setting), [], "recapture_year"
        steps = (_moment(rows, "recapture", setting) - start).astype(float)
    if unknown and (dated := next((c for c in ("release_year", "year") if rows.has(c)), None)):
        start, unknown = (rows.years(dated) - grid.years[0]) * len(seasons), [SEASON]
    if column == "years_at_liberty":
        _check_years(rows, steps / len(seasons))
    if np.isnan(recapture_year).any():
        years_free = 0 * steps if counted_in_moults else steps / len(seasons)
        recapture_year = _year_of_return(rows, years_free, day_first)
    rows.table.report(
        (steps <= 0) & rows.placed,
        column,
        "but the model has no growth between release and recapture.",
        problems,
    )
    rows.table.report(
        steps > _MOST_STEPS, column, f"which is more than {_MOST_STEPS} steps of growth.", problems
    )
    steps = np.clip(np.nan_to_num(steps), 1e-9, _MOST_STEPS)
    order = np.arange(int(np.ceil(steps.max() - 1e-9)) or 1)[:, None]
    year, position = np.divmod(start + np.minimum(order, np.ceil(steps - 1e-9) - 1).astype(int), len(seasons))
    return Liberty(
        np.clip(year, 0, len(grid.years) - 1),
        np.array(seasons)[position],
        np.clip(steps - order, 0, 1),
        np.full(len(rows), np.nan) if counted_in_moults else steps / len(seasons),
        recapture_year,
        tuple(unknown),
    )


def _check_years(rows: Rows, years: np.ndarray) -> None:
    known = np.nan_to_num(years)
    if known.max() > _LONGEST_LIBERTY or np.median(known) > _LONGEST_USUAL_LIBERTY:
        message = f"{known.max():g} is taken as years. For days, call the column days_at_liberty."
        rows.problems.warn(
            WarningName.MIXED_UNITS, rows.table.place(known.argmax(), "years_at_liberty"), message
        )


def check_increments(rows: Rows, column: str, sizes: np.ndarray, increments: np.ndarray) -> None:
    """Warn of growth that no error of measurement explains."""
    odd = (increments < -sizes / 2) | (sizes + increments > 3 * rows.grid.size_span[1])
    if odd.any():
        row = int(odd.argmax())
        found = f"the animal goes from {sizes[row]:g} to {sizes[row] + increments[row]:g} ({odd.sum()} such in all)"
        rows.problems.warn(
            WarningName.IMPOSSIBLE_GROWTH, rows.table.place(row, column), f"{found}. Check the units."
        )
    elif len(rows) >= 10 and (increments < 0).mean() > 0.75:
        message = "most of the animals shrink. Are release and recapture the wrong way round?"
        rows.problems.warn(WarningName.IMPOSSIBLE_GROWTH, rows.table.name, message)
