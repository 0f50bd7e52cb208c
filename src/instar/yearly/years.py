"""The assessments of other years, which a job keeps in its folder and bridges from."""

from contextlib import suppress
from pathlib import Path

from instar.inputs.problems import InputError
from instar.results.earlier import copy_results, set_aside
from instar.results.folder import load_results
from instar.results.swap import RESULTS_FILE, checksum

YEARS, RUNS = "years", "runs"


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


def kept_before(out: Path, last_year: int) -> list[Path]:
    """The folders of earlier years, oldest first."""
    folders = [file.parent for file in out.glob(f"{YEARS}/*/{RESULTS_FILE}") if file.parent.name.isdecimal()]
    return sorted((each for each in folders if int(each.name) < last_year), key=lambda each: int(each.name))
