"""Replacing our files in a folder all or not at all, and leaving the user's files alone.

The folder itself is never renamed: it may be the current directory, or hold the user's model. New files are
written to a hidden sub-folder, and one rename of that sub-folder commits them. Before the rename the earlier
results are untouched. After it the new ones are whole on disk, and moving them into place can be finished by
whoever opens the folder next. A list of our files, with their checksums, tells them from the user's.
"""

import hashlib
import json
import logging
import os
import shutil
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from os import PathLike
from pathlib import Path, PurePosixPath

from instar.inputs.problems import refuse
from instar.results.lock import FolderInUse, locked
from instar.results.plain import safe_path

RESULTS_FILE = "results.nc"
LISTING = "instar-files.json"
COMMITTED = ".instar-committed"
_STAGING = ".instar-staging-"
_ABANDONED_AFTER_SECONDS = 600

_log = logging.getLogger("instar")


def check_writable(directory: str | PathLike[str]) -> None:
    """Raise InputError now if results could not be saved in `directory` later. No new folder is left."""
    folder = Path(directory)
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise refuse(str(nearest), "this is a file, and results need a folder. Choose another name.")
        _new_staging(nearest).rmdir()
        recover(folder)
        ours = listed_files(folder)
        for name in ours:
            # On Windows, a table that is open in Excel cannot be replaced.
            with suppress(FileNotFoundError, IsADirectoryError):
                (folder / name).open("r+b").close()
    except OSError as error:
        blocked = error.filename if error.filename and _STAGING not in str(error.filename) else folder
        raise refuse(
            str(blocked),
            f"results cannot be written here ({error.strerror}). "
            "Close any program that has it open, or choose another folder.",
        ) from error
    if RESULTS_FILE not in ours and (folder / RESULTS_FILE).exists():
        from instar.results.netcdf import is_results_file

        if not is_results_file(folder / RESULTS_FILE):
            raise refuse(
                str(folder / RESULTS_FILE),
                "Instar did not write this file and will not replace it. Move it, or choose another folder.",
            )


def replace_files(folder: Path, files: Mapping[str, bytes]) -> dict[str, Path]:
    """Make `files` our files in `folder`. Returns where each one went."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in folder.glob(f"{_STAGING}*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(leftover)
    places = _choose_places(folder, files)
    listing = {places[name]: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    staging = _new_staging(folder)
    try:
        for name, content in files.items():
            write_durably(staging / places[name], content)
        write_durably(staging / LISTING, json.dumps({"format": 1, "files": listing}, indent=1).encode())
        staging.rename(folder / COMMITTED)
    except OSError as error:
        cause = f"the results could not be saved ({error.strerror}). Any earlier ones are intact."
        raise OSError(error.errno, cause, str(folder)) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    try:
        finish_swap(folder)
    except KeyboardInterrupt:
        finish_swap(folder)
        raise
    return {name: folder / place for name, place in places.items()}


def recover(folder: Path) -> None:
    """Finish a swap that was cut short, unless the run that began it is still at work."""
    if (folder / COMMITTED).is_dir():
        with suppress(FolderInUse), locked(folder):
            finish_swap(folder)


def finish_swap(folder: Path) -> None:
    """Move committed files into place. Every step can be repeated, so this may itself be interrupted."""
    committed = folder / COMMITTED
    if not committed.is_dir() or committed.is_symlink():
        return
    if (committed / LISTING).exists():
        old, new = listed_files(folder), listed_files(committed)
        for name in old.keys() - new.keys():
            if checksum(folder / name) == old[name]:
                (folder / name).unlink()
                with suppress(OSError):
                    if "/" in name:
                        (folder / name).parent.rmdir()
        for name, wanted in new.items():
            target = folder / name
            if not ((committed / name).exists() and _stays_inside(folder, name)):
                continue
            if name != RESULTS_FILE and target.exists() and checksum(target) not in (old.get(name), wanted):
                kept = _variant(name, "edited", lambda other: not os.path.lexists(folder / other))
                target.rename(folder / kept)
                _log.warning("%s had been edited, so it is kept as %s.", target, kept)
            target.parent.mkdir(parents=True, exist_ok=True)
            (committed / name).replace(target)
        (committed / LISTING).replace(folder / LISTING)
    shutil.rmtree(committed)


def write_durably(path: Path, content: bytes) -> None:
    """Write a file and wait until it is on the disk, so that a later rename cannot overtake it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _new_staging(folder: Path) -> Path:
    # Not `mkdtemp`, whose private permissions would follow the files on Windows.
    staging = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
    staging.mkdir()
    return staging


def _choose_places(folder: Path, files: Mapping[str, bytes]) -> dict[str, str]:
    """A path for each file that is safe, unique whatever the letter case, and not one of the user's."""
    ours = {*listed_files(folder), RESULTS_FILE}
    used = {LISTING}

    def is_free(place: str) -> bool:
        return place.casefold() not in used and (place in ours or not os.path.lexists(folder / place))

    places = {}
    for name in files:
        place = safe_path(name)
        top, _, rest = place.partition("/")
        if rest and ((folder / top).is_file() or not _stays_inside(folder, place)):
            place = f"{top}.instar/{rest}"
        if not is_free(place):
            wanted, place = place, _variant(place, "instar", is_free)
            if wanted.casefold() not in used:
                _log.warning("%s is not Instar's to replace, so the results use %s.", folder / wanted, place)
        if not _stays_inside(folder, place):
            raise refuse(str(folder / place), "this leads outside the results folder. Choose another folder.")
        used.add(place.casefold())
        places[name] = place
    return places


def _variant(name: str, mark: str, is_free: Callable[[str], bool]) -> str:
    path = PurePosixPath(name)
    names = (str(path.with_suffix(f".{mark}{n if n > 1 else ''}{path.suffix}")) for n in count(1))
    return next(filter(is_free, names))


def listed_files(folder: Path) -> dict[str, str]:
    """Our files and their checksums. The list may be a stranger's, so nothing outside the folder counts."""
    try:
        files = json.loads((folder / LISTING).read_bytes())["files"]
        return {name: str(each) for name, each in files.items() if _stays_inside(folder, name)}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _stays_inside(folder: Path, name: str) -> bool:
    return ".." not in Path(name).parts and (folder / name).parent.resolve().is_relative_to(folder.resolve())


def checksum(path: Path) -> str:
    if not path.is_file():
        return "not a file"
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
