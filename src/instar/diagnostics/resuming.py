"""Keeping each refit of the diagnostics as it finishes, so that an interrupted run carries on."""

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from instar.diagnostics.refits import Base, Outcome
from instar.inference.mode import Progress
from instar.inference.reuse import essence
from instar.model.model import Model
from instar.parallel.checkpoints import Checkpoints, fingerprint
from instar.parallel.controls import current_reuse
from instar.parallel.job import Task, TaskResult, pack
from instar.results.tables import pack_table, unpack_table

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_FOLDER = "refits"
_OUR_RECORDS = ("instar.diagnostics.", "instar.inference.")


class ResumingBase(Base):
    """A base whose analyses, and the refits within them, are saved in `directory` and taken up from there."""

    def __init__(self, model: Model, theta: np.ndarray, progress: Progress, directory: Path) -> None:
        super().__init__(model, theta, progress)
        # Fitting the model again gives the same mode, but perhaps not to the last digit.
        identity = json.dumps([essence(model.files()), self.managed], sort_keys=True, default=str)
        self._saved = Checkpoints(directory / _FOLDER, fingerprint(identity, np.round(theta, 5) + 0.0), 0)
        self._settings = ""
        if current_reuse().fresh:
            for name in self._saved.scenarios():
                self._saved.discard(name)
        elif self._saved.scenarios():
            progress("Resuming from the saved refits")

    def analysis(self, settings: str, count: int, run: Callable[[], Outcome]) -> Outcome:
        """One analysis. `settings` is a fingerprint of all that affects its refits, but how many there are."""
        self._settings = settings
        return self._once(Task(settings, count), run)

    def each(self, title: str, function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        def saved_or_run(number: int) -> _Result:
            item = items[number]
            # A year or a start's number is the same refit wherever it comes in the list.
            label = item if isinstance(item, int) else number
            return self._once(Task(f"{self._settings} {title}", label), lambda: function(item))

        return super().each(title, saved_or_run, range(len(items)))

    def _once(self, task: Task, run: Callable[[], _Result]) -> _Result:
        if (arrays := self._saved.one(*task)) is not None:
            text, *blocks = arrays.values()
            try:
                return _decoded(json.loads(text.tobytes()), blocks)
            except (KeyError, TypeError, AttributeError, ValueError):
                pass  # It was saved in another form, so it is run again.
        result, blocks = run(), []
        text = np.frombuffer(json.dumps(_encoded(result, blocks)).encode(), np.uint8)
        packed = pack({str(number): each for number, each in enumerate([text, *blocks])})
        self._saved.save([TaskResult(task, packed, "", 1)])
        return result


def _encoded(value: Any, blocks: list[np.ndarray]) -> Any:
    """The value as JSON, with its arrays appended to `blocks`. Unlike a pickle, it holds nothing to run."""
    if value is None or isinstance(value, str) or type(value) in (bool, int, float):
        return value
    if isinstance(value, pd.DataFrame):
        return {"table": pack_table(value, blocks)}
    if hasattr(value, "__array__"):
        blocks.append(np.asarray(value))
        return {"array": len(blocks) - 1}
    if isinstance(value, list):
        return [_encoded(item, blocks) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encoded(list(value), blocks)}
    if isinstance(value, dict):
        return {"dict": _encoded([list(pair) for pair in value.items()], blocks)}
    parts = {field.name: _encoded(getattr(value, field.name), blocks) for field in fields(value)}
    return {"record": [type(value).__module__, type(value).__name__], "fields": parts}


def _decoded(value: Any, blocks: list[np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_decoded(item, blocks) for item in value]
    if not isinstance(value, dict):
        return value
    if "table" in value:
        return unpack_table(value["table"], blocks)
    if "array" in value:
        return blocks[value["array"]][()]
    if "tuple" in value:
        return tuple(_decoded(value["tuple"], blocks))
    if "dict" in value:
        return dict(_decoded(value["dict"], blocks))
    module, name = value["record"]
    record: Any = getattr(sys.modules[module], name)
    if not (isinstance(record, type) and is_dataclass(record) and record.__module__.startswith(_OUR_RECORDS)):
        raise TypeError(f"{name} is not a record of a refit")
    return record(**{field: _decoded(item, blocks) for field, item in value["fields"].items()})
