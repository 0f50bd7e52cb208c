"""Finished replicates, kept on disk as they come.

Each study has one SQLite file, named by its fingerprint. Transactions mean that a kill or a full disk loses
nothing already saved. Only the process that runs the study touches the file, so workers need no shared disk.
"""

import hashlib
import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from instar.inputs.problems import InputError, refuse
from instar.parallel.job import Outcome, unpack

FORMAT = 1
_SCHEMA = f"""
    PRAGMA user_version = {FORMAT};
    CREATE TABLE IF NOT EXISTS replicates (
        scenario TEXT, replicate INTEGER, error TEXT, attempts INTEGER, arrays BLOB,
        PRIMARY KEY (scenario, replicate)
    );
"""


@dataclass(frozen=True)
class Failure:
    """A replicate (numbered from 0) that failed on every attempt."""

    scenario: str
    replicate: int
    error: str
    attempts: int


def fingerprint(*parts: Any) -> str:
    """A digest of texts, numbers, arrays, and lists and dictionaries of them."""

    def content(value: Any) -> Any:
        if isinstance(value, bytes):
            return value.hex()
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise TypeError(f"a {type(value).__name__} cannot be part of a fingerprint")

    return hashlib.sha256(json.dumps(parts, default=content).encode()).hexdigest()


class Checkpoints:
    """The saved replicates of one study with one seed, as run by this version of Instar."""

    def __init__(self, folder: Path, study: str, seed: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{fingerprint(FORMAT, version('instar'), study, seed)[:20]}.sqlite"
        with self._open() as database:
            database.executescript(_SCHEMA)

    def save(self, outcomes: Iterable[Outcome]) -> None:
        rows = [(*outcome.task, outcome.error, outcome.attempts, outcome.arrays) for outcome in outcomes]
        with self._open() as database:
            database.executemany("INSERT OR REPLACE INTO replicates VALUES (?, ?, ?, ?, ?)", rows)

    def finished(self, scenario: str, count: int) -> list[int]:
        """Which of the first `count` replicates have succeeded."""
        return [replicate for (replicate,) in self._select("replicate", "error = ''", scenario, count)]

    def failures(self, scenario: str, count: int) -> list[Failure]:
        rows = self._select("scenario, replicate, error, attempts", "error != ''", scenario, count)
        return [Failure(*row) for row in rows]

    def read(
        self, scenario: str, count: int, names: Sequence[str] | None
    ) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        for replicate, packed in self._select("replicate, arrays", "error = ''", scenario, count):
            try:
                yield replicate, unpack(packed, names)
            except BadZipFile as error:
                raise self._damaged(error) from error

    def _select(self, columns: str, condition: str, scenario: str, count: int) -> Iterator[Any]:
        with self._open() as database:
            yield from database.execute(
                f"SELECT {columns} FROM replicates WHERE scenario = ? AND replicate < ? AND {condition} "
                "ORDER BY replicate",
                (scenario, count),
            )

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=60)) as database, database:
                yield database
        except sqlite3.OperationalError as error:
            raise refuse(
                str(self.path),
                f"replicates cannot be saved or read here ({error}). Mend that and run again to resume.",
            ) from error
        except sqlite3.DatabaseError as error:
            raise self._damaged(error) from error

    def _damaged(self, error: Exception) -> InputError:
        return refuse(
            str(self.path), f"this file is damaged ({error}). Delete it to run its replicates again."
        )
