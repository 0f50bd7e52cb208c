"""Saving results in a folder, and opening them again."""

import os
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from instar.inputs.problems import refuse
from instar.native import BACKENDS_USED
from instar.results.plain import safe_name
from instar.results.results import Results
from instar.results.swap import COMMITTED, RESULTS_FILE, recover, replace_files

_LIBRARIES = ("jax", "llvmlite", "numpy", "scipy", "pandas", "xarray", "arviz")
_MODEL_FILE = "model_file"


def current_provenance() -> dict[str, Any]:
    """The time now, and the versions of Instar and of the numerical libraries that are in use."""
    from importlib.metadata import version

    versions = {"instar": version("instar"), "python": platform.python_version()}
    versions |= {name: str(sys.modules[name].__version__) for name in _LIBRARIES if name in sys.modules}
    if BACKENDS_USED:  # It traced the code that ran, though perhaps in an earlier process.
        versions["jax"] = version("jax")
    created = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    return {"created": created, "versions": versions, "backends": sorted(BACKENDS_USED)}


def seen_from(folder: Path, file: Path) -> str:
    """A path that leads from a folder to a file, and still does if both are moved or copied."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, they are on different drives.
        return file.resolve().as_posix()


def where_from(model_file: Path, folder: Path) -> dict[str, Any]:
    """Provenance that leads from a folder to its model file."""
    return {_MODEL_FILE: seen_from(folder, model_file)}


def model_file_of(folder: Path, provenance: Mapping[str, Any]) -> Path | None:
    """The file that the folder's fit was made from, if that is known and it is still there."""
    name = provenance.get(_MODEL_FILE)
    if not isinstance(name, str) or name.startswith(("//", "\\")):  # Never another computer's.
        return None
    path = Path(os.path.normpath(folder.resolve() / name))
    return path if path.is_file() else None


def save_results(
    results: Results,
    directory: str | PathLike[str],
    extra_files: Mapping[str, bytes] = {},
    *,
    provenance: dict[str, Any] | None = None,
) -> dict[str, Path]:
    """Save `results` in `directory`, replacing earlier results there all at once or not at all.

    A file that Instar did not write is never replaced: if the folder holds the user's own `catches.csv`, the
    table of that name is saved as `catches.instar.csv`.

    Args:
        extra_files: Further files (the report and its figures), by path within the folder.
        provenance: When and with which versions the results were made, if not now and with these.

    Returns:
        The path of each file written, by its usual name in the folder.
    """
    from instar.results.netcdf import to_netcdf
    from instar.results.tables import table_to_csv

    files = {RESULTS_FILE: to_netcdf(results, provenance or current_provenance())}
    for name, table in results.tables.items():
        file_name = safe_name(f"{name}.csv")
        while file_name in files:
            file_name = f"_{file_name}"
        files[file_name] = table_to_csv(table)
    files |= {f"inputs/{name}": text.encode(errors="replace") for name, text in results.inputs.items()}
    if clashes := files.keys() & extra_files.keys():
        raise ValueError(f"extra files would replace results: {sorted(clashes)}")
    return replace_files(Path(directory), {**files, **extra_files})


def load_results(directory: str | PathLike[str]) -> Results:
    """Open the results saved in `directory`. Nothing in the folder is executed.

    Args:
        directory: A folder of results, or its `results.nc`.
    """
    return load_with_provenance(directory)[0]


def results_folder(directory: str | PathLike[str]) -> Path:
    """The folder that a user means, who may have named its `results.nc`."""
    folder = Path(directory)
    if folder.name == RESULTS_FILE and folder.is_file():
        folder = folder.parent
    if not folder.is_dir():
        found = "this is a file" if folder.exists() else "there is no such folder"
        raise refuse(str(folder), f"{found}. Expected a folder of results, as written by `instar fit --out`.")
    return folder


def load_with_provenance(directory: str | PathLike[str]) -> tuple[Results, dict[str, Any]]:
    """The results saved in `directory`, and when and with which versions they were made."""
    folder = results_folder(directory)
    with suppress(OSError):  # In a read-only folder, committed results are read where they lie.
        recover(folder)
    for path in (folder / COMMITTED / RESULTS_FILE, folder / RESULTS_FILE):
        if path.is_file():
            from instar.results.netcdf import from_netcdf

            with suppress(FileNotFoundError):  # The run that committed it has just moved it into place.
                return from_netcdf(path)
    message = (
        f"there is no {RESULTS_FILE} here. Expected a folder of results, as written by `instar fit --out`."
    )
    if inner := sorted(folder.glob(f"*/{RESULTS_FILE}")):
        message += f" Did you mean '{inner[0].parent}'?"
    raise refuse(str(folder), message)
