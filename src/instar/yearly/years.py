"""The assessments of other years, which a job keeps in its folder and bridges from, and its outdated runs."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from instar.inputs.problems import InputError
from instar.results.earlier import EARLIER, copy_results, set_aside
from instar.results.folder import load_results
from instar.results.swap import RESULTS_FILE, checksum

YEARS, RUNS = "years", "runs"

_log = logging.getLogger("instar")


def keep_another_year(out: Path, last_year: int) -> None:
    """If the folder holds a fit that ends in another year, copy it and its runs to `years/YEAR`."""
    with suppress(InputError):  # Results that cannot be opened are set aside when the new ones are saved.
        year = load_results(out).summaries.get("fit", {}).get("last_year", last_year)
        place = out / YEARS / str(int(year))
        if year == last_year or checksum(place / RESULTS_FILE) == checksum(out / RESULTS_FILE):
            return
        for run in (*(each.parent for each in sorted(out.glob(f"{RUNS}/*/{RESULTS_FILE}"))), out):
            target = place / run.relative_to(out)
            if (target / RESULTS_FILE).is_file():
                set_aside(target)
            copy_results(run, target)


def keep_if_revised(out: Path, files: Mapping[str, str], last_year: int) -> None:
    """Old rows are often revised before the new year's are added. The results before that must not be lost."""
    with suppress(InputError):
        saved = load_results(out)
        if saved.summaries.get("fit", {}).get("last_year") != last_year:
            return
        revised = [
            name for name, text in files.items() if name.endswith(".csv") and saved.inputs.get(name) != text
        ]
        copies = map(checksum, out.glob(f"{EARLIER}/*/{RESULTS_FILE}"))
        if revised and checksum(out / RESULTS_FILE) not in copies:
            _log.warning(
                "The data have changed (%s). The results from before are kept in %s. If they are the accepted "
                "assessment, name that folder as `previous` under [bridge].",
                ", ".join(revised),
                set_aside(out),
            )


def kept_years(out: Path) -> list[str]:
    """The names of the folders under `years`, to which the user may add."""
    names = (file.parent.name for file in out.glob(f"{YEARS}/*/{RESULTS_FILE}"))
    return sorted(filter(str.isdecimal, names), key=int)


def kept_before(out: Path, last_year: int) -> list[Path]:
    """The folders of earlier years, oldest first."""
    return [out / YEARS / name for name in kept_years(out) if int(name) < last_year]


def mark_of(run: Path) -> str | None:
    """Which parts of a job a run's folder was made from. None if no job made it."""
    with suppress(InputError):
        return load_results(run).summaries.get("fit", {}).get("mark")
    return None


def move_outdated_runs(out: Path, marks: Mapping[Path, str]) -> None:
    """A run that the job no longer makes, or could not make this time, must not pass for one of its own."""
    for run in sorted(each.parent for each in out.glob(f"{RUNS}/*/{RESULTS_FILE}")):
        if mark_of(run) not in (None, marks.get(run)):
            places = (out / EARLIER / RUNS / f"{run.name}-{number}" for number in count(1))
            place = next(each for each in places if not each.exists())
            try:
                place.parent.mkdir(parents=True, exist_ok=True)
                _log.warning("%s is of an earlier job, so it is moved to %s.", run, run.rename(place))
            except OSError as error:
                _log.warning("%s is of an earlier job, but could not be moved (%s).", run, error.strerror)
