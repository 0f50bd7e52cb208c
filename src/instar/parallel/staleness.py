"""Deciding whether saved replicates still belong to the study.

A fingerprint covers what Instar can see. A user's rule may also read a file, import a module or look at its
environment, and a library may have been upgraded. So some saved replicates are run again and compared.
"""

import logging
from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from instar.inputs.problems import InputError, refuse
from instar.parallel.checkpoints import Checkpoints
from instar.parallel.controls import current_reuse
from instar.parallel.dispatch import Dispatcher
from instar.parallel.job import Task, readable, unpack

# Another processor rounds differently, and a fit stops within its own tolerance of the mode.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-5, 1e-9
_MOST_NAMED = 4

_log = logging.getLogger("instar")


def confirm_saved(
    saved: Checkpoints,
    scenarios: Sequence[str],
    count: int,
    dispatcher: Dispatcher,
    say: Callable[[str], None],
) -> None:
    """Leave only replicates that may be used, and name those that may not."""
    reuse, file = current_reuse(), str(saved.path)
    own = {name for path, name in reuse.trusted if path == file}
    doubtful = [name for name in scenarios if name not in own]
    if reuse.fresh:
        for name in doubtful:
            saved.discard(name)
    else:
        _name_the_unused(saved, doubtful, own)
        if damaged := sum(saved.discard_damaged(name, count) for name in doubtful):
            _log.warning("%d of the saved replicates are damaged, so they are run again.", damaged)
        if changed := _changed(saved, doubtful, count, dispatcher, say):
            _log.warning(
                "The saved replicates of %s are stale, and are run again: one now gives other numbers. "
                "Something outside the study file has changed, such as a file that a rule reads.",
                _listed(changed),
            )
            for name in changed:
                saved.discard(name)
    reuse.trusted |= {(file, name) for name in doubtful}


def _name_the_unused(saved: Checkpoints, scenarios: Sequence[str], own: set[str]) -> None:
    """Say why replicates in the folder are not taken up. They stay, in case the change is undone."""
    held = set(saved.scenarios())
    # Tuning runs one strategy under many fingerprints, so only its first run can tell of a change.
    earlier = set(map(readable, held - own)) - set(map(readable, own))
    if edited := [name for name in scenarios if name not in held and readable(name) in earlier]:
        _log.warning(
            "The study or its model has changed since the replicates of %s were saved, so they are not used.",
            _listed(edited),
        )
    if not held and not own and len(list(saved.path.parent.glob("*.sqlite"))) > 1:
        _log.warning(
            "The replicates saved in %s are of another study, seed or version of Instar, so they are not used.",
            saved.path.parent,
        )


def _changed(
    saved: Checkpoints,
    scenarios: Sequence[str],
    count: int,
    dispatcher: Dispatcher,
    say: Callable[[str], None],
) -> list[str]:
    """The scenarios whose first saved replicate no longer comes out the same."""
    finished = {name: saved.finished(name, count) for name in scenarios}
    tasks = deque(Task(name, numbers[0]) for name, numbers in finished.items() if numbers)
    if tasks:
        say("Checking that the saved replicates still come out the same")
    changed = set()
    for batch in dispatcher.batches(tasks, sum(count - len(numbers) for numbers in finished.values())):
        if batch.problems:
            raise InputError(*batch.problems)
        for result in batch.results:
            if result.arrays is None:
                # It says nothing of the saved ones if, say, memory has run out; so they are not thrown away.
                raise refuse(
                    f"scenario '{readable(result.task.scenario)}'",
                    f"replicate {result.task.replicate + 1} is saved, but now fails ({result.error}). "
                    "Mend that, or add --fresh to start again.",
                )
            if not _same(unpack(result.arrays), saved.one(*result.task) or {}):
                changed.add(result.task.scenario)
    return [name for name in scenarios if name in changed]


def _same(now: Mapping[str, np.ndarray], then: Mapping[str, np.ndarray]) -> bool:
    def agree(new: np.ndarray, old: np.ndarray) -> bool:
        if new.shape != old.shape:
            return False
        if new.dtype.kind == "f" and old.dtype.kind == "f":
            return np.allclose(new, old, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, equal_nan=True)
        return np.array_equal(new, old)

    return now.keys() == then.keys() and all(agree(now[name], then[name]) for name in now)


def _listed(scenarios: Sequence[str]) -> str:
    names = ", ".join(f"'{readable(name)}'" for name in scenarios[:_MOST_NAMED])
    return f"{names} and {len(scenarios) - _MOST_NAMED} more" if scenarios[_MOST_NAMED:] else names
