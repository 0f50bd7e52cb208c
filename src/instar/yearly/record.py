"""What a finished job was made from, by which a rerun sees at once that there is nothing to do.

It imports nothing heavy, since that would take longer than the check.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from instar.results.folder import seen_from
from instar.results.swap import checksum, write_durably

WORK = "work"
_FILE, _FORMAT = "finished.json", 1


@cache
def software() -> str:
    """A digest of Instar's code and of the versions of the libraries that its numbers rest on."""
    digest = hashlib.sha256(repr([version(name) for name in ("jax", "numpy", "scipy")]).encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def checksums(out: Path, files: Iterable[Path]) -> dict[str, str]:
    return {seen_from(out, file): checksum(file) for file in files}


@dataclass(frozen=True)
class Record:
    """Paths are from the results folder.

    Attributes:
        command: The files that the command named, the fingerprints of the user's own options, and the years kept.
        checksums: Those of every file that was read, and of the results.
        documents: The report and the documents. Like `runs` they need only exist, since the user may edit them.
        is_whole: False if a part failed, or an input was edited while it was being read.
        parts: The keys of the saved work that the job used.
    """

    command: list[str]
    checksums: dict[str, str]
    documents: list[str]
    runs: list[str]
    is_whole: bool
    parts: list[str]
    software: str
    format: int = _FORMAT

    @classmethod
    def read(cls, out: Path) -> "Record | None":
        try:
            record = cls(**json.loads((out / WORK / _FILE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return record if record.format == _FORMAT else None

    def write(self, out: Path) -> None:
        write_durably(out / WORK / _FILE, json.dumps(asdict(self), indent=1).encode())

    @staticmethod
    def forget(out: Path) -> None:
        (out / WORK / _FILE).unlink(missing_ok=True)

    def still_holds(self, out: Path, command: list[str]) -> bool:
        if not self.is_whole or (self.command, self.software) != (command, software()):
            return False
        home = out.resolve()
        return all((home / name).exists() for name in self.documents + self.runs) and all(
            not name.startswith(("//", "\\")) and checksum(home / name) == each
            for name, each in self.checksums.items()
        )
