"""A job's work in parts, each saved under a fingerprint of all that it is made from, and run side by side."""

import traceback
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from instar.inference.mode import Progress
from instar.inputs.problems import InputError
from instar.parallel.checkpoints import fingerprint
from instar.parallel.controls import check_time
from instar.parallel.workers import POLL_SECONDS, WorkerDied, Workers
from instar.results.folder import current_provenance
from instar.results.netcdf import from_netcdf, to_netcdf
from instar.results.results import Results
from instar.results.swap import write_durably
from instar.yearly.record import software

_KEY_LETTERS = 24
# Fewer parts than this are done before new processes would have started.
_WORTH_WORKERS = 3
# Where the sampler and the diagnostics save their work as they go.
_CHECKPOINTS = ("chains/*.npz", "*/refits/*.sqlite")


@dataclass(frozen=True, eq=False)
class Part:
    """One piece of a job.

    Attributes:
        make: Takes the results of the parts that it `needs`. It is sent to a worker.
        made_from: All else that affects its results.
    """

    title: str
    make: Callable[..., Results]
    made_from: Any
    needs: tuple["Part", ...] = ()

    @cached_property
    def key(self) -> str:
        return fingerprint(software(), self.made_from, [each.key for each in self.needs])[:_KEY_LETTERS]


def _make_and_save(make: Callable[..., Results], needed: Sequence[Path], file: Path) -> str:
    """Returns why it failed, if it did. One part's fault must not cost a night's work on the others."""
    try:
        results = make(*(from_netcdf(each)[0] for each in needed))
    except InputError as error:
        return " ".join(map(str, error.problems))
    except Exception as error:
        traceback.print_exc()
        return f"a fault in Instar, not in your input: {error!r}"
    unfinished = file.with_suffix(".partial")
    write_durably(unfinished, to_netcdf(results, current_provenance()))
    unfinished.replace(file)
    return ""


class Workshop:
    """Makes the parts that are not saved in its folder already.

    Attributes:
        done: The results and provenance of each part that has been asked for, by key.
        failures: Why others could not be made, by title.
    """

    def __init__(self, folder: Path, workers: int, say: Progress) -> None:
        self._folder, self._workers, self._say = folder, workers, say
        self.done: dict[str, tuple[Results, dict[str, Any]]] = {}
        self.titles: dict[str, str] = {}
        self.made: set[str] = set()
        self.failures: dict[str, str] = {}

    def _file(self, part: Part) -> Path:
        return self._folder / f"{part.key}.nc"

    def __getitem__(self, part: Part) -> Results:
        return self.done[part.key][0]

    def __contains__(self, part: Part) -> bool:
        return part.key in self.done

    def discard(self, part: Part) -> None:
        self._file(part).unlink(missing_ok=True)

    def _take_up(self, part: Part) -> bool:
        self.titles.setdefault(part.key, part.title)
        if part not in self and self._file(part).is_file():
            with suppress(InputError):  # It is damaged, and so is made again.
                self.done[part.key] = from_netcdf(self._file(part))
        return part in self

    def _finished(self, part: Part, failure: str) -> None:
        if failure:
            self.failures[part.title] = failure
        else:
            self.done[part.key] = from_netcdf(self._file(part))
            self.made.add(part.key)

    def _work(self, part: Part) -> tuple[Callable[..., Results], list[Path], Path]:
        return part.make, [self._file(each) for each in part.needs], self._file(part)

    def make(self, parts: Sequence[Part]) -> None:
        """A part comes after those that it needs. If one of those fails, it is left out."""
        waiting = list({part.key: part for part in parts if not self._take_up(part)}.values())
        if self._workers > 1 and len(waiting) >= _WORTH_WORKERS:
            self._side_by_side(waiting)
            return
        for part in waiting:
            check_time()
            if all(each in self for each in part.needs):
                self._say(part.title)
                self._finished(part, _make_and_save(*self._work(part)))

    def _side_by_side(self, waiting: list[Part]) -> None:
        workers, count = Workers(min(self._workers, len(waiting))), len(waiting)
        running: dict[Future[str], Part] = {}
        try:
            while True:
                ready = [part for part in waiting if all(each in self for each in part.needs)]
                for part in ready[: workers.count - len(running)]:
                    running[workers.submit(_make_and_save, *self._work(part))] = part
                    waiting.remove(part)
                    self._say(f"{part.title} ({count - len(waiting)} of {count})")
                if not running:
                    return
                check_time()
                for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                    self._finished(running.pop(future), future.result())
        except BrokenExecutor as error:
            raise WorkerDied("A worker died, perhaps for want of memory") from error
        finally:
            workers.close()

    def clear(self) -> None:
        """Delete all saved work at once, so that none is taken up by a worker, or by a job that resumes this one."""
        self.tidy(())
        for pattern in _CHECKPOINTS:
            for file in self._folder.glob(pattern):
                file.unlink()

    def tidy(self, also_kept: Collection[str]) -> None:
        """Delete saved parts that are neither this job's nor among those keys."""
        for file in self._folder.glob(f"{'[0-9a-f]' * _KEY_LETTERS}.*"):
            if file.suffix in (".nc", ".partial") and file.stem not in {*self.done, *also_kept}:
                file.unlink()
