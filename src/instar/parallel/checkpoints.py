"""Finished replicates, kept on disk as they come.

Each study has one SQLite file, named by its fingerprint. Transactions mean that a kill or a full disk loses
nothing already saved. Only the process that runs the study touches the file, so workers need no shared disk.
"""

import hashlib
import io
import json
import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from instar.inputs.problems import InputError, refuse
from instar.parallel.job import TaskResult, unpack

FORMAT = 1
_SCHEMA = f"""
    PRAGMA user_version = {FORMAT};
    CREATE TABLE IF NOT EXISTS replicates (
        scenario TEXT, replicate INTEGER, error TEXT, attempts INTEGER, arrays BLOB,
        PRIMARY KEY (scenario, replicate)
    );
"""
_DAMAGE = (BadZipFile, ValueError, EOFError, NotImplementedError, OSError)

_log = logging.getLogger("instar")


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


def _is_whole(packed: bytes) -> bool:
    try:
        with ZipFile(io.BytesIO(packed)) as archive:
            return archive.testzip() is None
    except _DAMAGE:
        return False


class Checkpoints:
    """The saved replicates of one study with one seed, as run by this version of Instar."""

    def __init__(self, folder: Path, study: str, seed: int) -> None:
        """Open the file. One that is damaged is set aside, and its work is done again."""
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{fingerprint(FORMAT, version('instar'), study, seed)[:20]}.sqlite"
        if not self._is_sound():
            kept = self.path.replace(self.path.with_suffix(".damaged"))
            _log.warning("The saved work in %s is damaged, so it is done again.", kept)
        with self._open() as database:
            database.executescript(_SCHEMA)

    def _is_sound(self) -> bool:
        try:
            with closing(sqlite3.connect(self.path, timeout=60)) as database:
                return database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",)
        except (
            sqlite3.OperationalError
        ):  # Not damage, but a disk that is full or locked. `_open` explains it.
            return True
        except sqlite3.DatabaseError:
            return False

    def scenarios(self) -> list[str]:
        with self._open() as database:
            return [name for (name,) in database.execute("SELECT DISTINCT scenario FROM replicates")]

    def discard(self, scenario: str) -> None:
        with self._open() as database:
            database.execute("DELETE FROM replicates WHERE scenario = ?", (scenario,))

    def one(self, scenario: str, replicate: int) -> dict[str, np.ndarray] | None:
        """A replicate's arrays, or None if it is missing or damaged."""
        with self._open() as database:
            query = "SELECT arrays FROM replicates WHERE scenario = ? AND replicate = ?"
            row = database.execute(query, (scenario, replicate)).fetchone()
        try:
            return unpack(row[0]) if row and row[0] else None
        except _DAMAGE:
            return None

    def save(self, results: Iterable[TaskResult]) -> None:
        rows = [(*result.task, result.error, result.attempts, result.arrays) for result in results]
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
            except _DAMAGE as error:
                raise self._damaged(error) from error

    def discard_damaged(self, scenario: str, count: int) -> int:
        """Remove the replicates that fail their checksums, and count them."""
        rows = self._select("replicate, arrays", "error = ''", scenario, count)
        damaged = [(scenario, replicate) for replicate, packed in rows if not _is_whole(packed)]
        with self._open() as database:
            database.executemany("DELETE FROM replicates WHERE scenario = ? AND replicate = ?", damaged)
        return len(damaged)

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
