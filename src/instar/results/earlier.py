"""What becomes of the results that a folder holds when new ones are saved there.

An analysis replaces its own earlier results. Those of other analyses stay beside it if they still apply, and
are otherwise moved to a sub-folder. None is deleted.
"""

import logging
import shutil
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from instar.inputs.problems import InputError
from instar.results.folder import load_with_provenance
from instar.results.results import Results
from instar.results.swap import LISTING, RESULTS_FILE, listed_files, write_durably

EARLIER = "earlier"
_FIT, _JOB = "fit", "job"
_STUDIES = ("simtest", "mse", "sweep")
"""They hold all their own inputs, so they can share a folder with a fit and with each other."""
_PARTS = ("tables", "arrays", "inputs")
_SAVED_AS = "saved_as"
"""In the summary of a study that shares a folder: the names of its tables, arrays and inputs."""

_log = logging.getLogger("instar")


def make_room(
    folder: Path, results: Results, made: Collection[str], same_model: Callable[[Results, Results], bool]
) -> tuple[Results, dict[str, Any]]:
    """All that the folder should now hold, and the provenance of any earlier results among it.

    Args:
        made: The analyses among `results` that the caller was asked for, and so may replace.
        same_model: Whether two fits are of one model and its data.
    """
    if not (folder / RESULTS_FILE).is_file():
        return results, {}
    try:
        earlier, provenance = load_with_provenance(folder)
    except InputError:
        _log.warning("The results in %s could not be opened. They are kept in %s.", folder, set_aside(folder))
        return results, {}
    if _JOB in made:
        # A job makes the whole of its results, so nothing of the last one's may linger among them.
        own = earlier.summaries.get(_JOB, {}).get("analyses", made)
        if added := earlier.summaries.keys() - {*own, _JOB}:
            kept = set_aside(folder)
            _log.warning(
                "The job does not make %s. The results with that are kept in %s.", ", ".join(added), kept
            )
        return results, {}
    if _same_estimates(earlier, results) and same_model(earlier, results):
        return _with_the_rest(results, earlier), provenance
    if earlier.summaries.keys() <= set(made):
        return results, {}
    if (shared := _shared(earlier, results)) is not None:
        return shared, provenance
    _log.warning(
        "The results in %s (%s) do not belong with the new ones. They are kept in %s.",
        folder,
        ", ".join(earlier.summaries),
        set_aside(folder),
    )
    return results, {}


def _same_estimates(earlier: Results, results: Results) -> bool:
    if not all(_FIT in each.summaries and "estimate" in each.arrays for each in (earlier, results)):
        return False
    old, new = earlier.arrays["estimate"].values, results.arrays["estimate"].values
    return old.shape == new.shape and np.allclose(old, new, rtol=1e-4, atol=1e-6, equal_nan=True)


def _with_the_rest(results: Results, earlier: Results) -> Results:
    """New results of a fit, with the other analyses that the folder has of the same fit."""
    if earlier.summaries.keys() <= results.summaries.keys():
        return results
    return earlier.extended(results)


def _shared(earlier: Results, results: Results) -> Results | None:
    """A study added to a fit or to other studies, or a fit to studies; None if they cannot share a folder."""
    if len(results.summaries) == 1 and (name := next(iter(results.summaries))) in _STUDIES:
        if _FIT in earlier.summaries or earlier.summaries.keys() <= set(_STUDIES):
            return _added(_without(_marked(earlier), name), results)
    elif _FIT in results.summaries and earlier.summaries.keys() <= set(_STUDIES):
        return _added(results, earlier)
    return None


def _marked(results: Results) -> Results:
    """Results in which a study that is alone says what is its own."""
    name, *others = results.summaries
    if others or name not in _STUDIES:
        return results
    own = {part: list(getattr(results, part)) for part in _PARTS}
    return replace(results, summaries={name: results.summaries[name] | {_SAVED_AS: own}})


def _without(results: Results, study: str) -> Results:
    if study not in results.summaries:
        return results
    # Results from before the names were recorded can hold only a simulation test, whose names begin alike.
    by_name = {part: [name for name in getattr(results, part) if name.startswith(study)] for part in _PARTS}
    own = results.summaries[study].get(_SAVED_AS, by_name)
    rest = {
        part: {name: each for name, each in getattr(results, part).items() if name not in own[part]}
        for part in _PARTS
    }
    return Results(results.title, {k: v for k, v in results.summaries.items() if k != study}, **rest)


def _added(host: Results, studies: Results) -> Results | None:
    """The host with the studies. Inputs whose names are taken go in a sub-folder; tables cannot be renamed."""
    if host.tables.keys() & studies.tables.keys() or host.arrays.keys() & studies.arrays.keys():
        return None
    if host.inputs.keys() & studies.inputs.keys():
        if len(studies.summaries) > 1:
            return None
        prefix = next(iter(studies.summaries))
        studies = replace(studies, inputs={f"{prefix}/{name}": text for name, text in studies.inputs.items()})
    return host.extended(_marked(studies))


def set_aside(folder: Path) -> Path:
    """Copy the folder's results to a new numbered sub-folder, which opens like any other."""
    home = folder / EARLIER
    if home.is_symlink() or home.is_file():
        home = folder / f"{EARLIER}.instar"
    place = next(path for number in count(1) if not (path := home / str(number)).exists())
    unfinished = home / f".instar-{place.name}"
    shutil.rmtree(unfinished, ignore_errors=True)
    copy_results(folder, unfinished)
    return unfinished.rename(place)


def copy_results(folder: Path, place: Path) -> None:
    """Copy our files. The results come last, so that a copy that has them is whole."""
    for name in (*listed_files(folder).keys() - {RESULTS_FILE}, LISTING, RESULTS_FILE):
        if (folder / name).is_file():
            write_durably(place / name, (folder / name).read_bytes())
