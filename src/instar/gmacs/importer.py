"""Importing a GMACS assessment as a model file with its tables."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from instar.gmacs.document import comment_lines, render
from instar.gmacs.reading.assessment import read_assessment
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.model_file import translate
from instar.inputs.problems import InputError, Problem, Problems, refuse
from instar.model.model import MODEL_FILE, Model

NOTES_FILE = "import-notes.txt"


@dataclass(frozen=True)
class Imported:
    """The files of an imported model by name, the model that they make, and what its user should know."""

    files: dict[str, str]
    model: Model
    draft: Draft
    notes: tuple[Problem, ...]


def convert(starter: str | PathLike[str], pin: str | PathLike[str] | None = None) -> Imported:
    problems = Problems()
    assessment = read_assessment(Path(starter), problems, None if pin is None else Path(pin))
    draft = Draft(assessment, problems)
    # A value that overflows becomes infinite, which the model then refuses by its key.
    with np.errstate(over="ignore"):
        document = translate(draft)
    starts = f"Starting and fixed values are those of {assessment.pin}. " if assessment.pin else ""
    heading = (
        f"{starts}Read {NOTES_FILE} first. A value with a `start` is estimated; a plain number is fixed."
    )
    files = {MODEL_FILE: "\n".join(comment_lines(heading)) + "\n" + render(document)}
    files |= {name: _csv(records) for name, records in draft.tables.items()}
    try:
        model = Model.from_files(files)
    except InputError as error:
        lead = Problem("", "The GMACS files were read, but the model that they describe is not valid:")
        raise InputError(lead, *error.problems) from None
    notes = (*problems.notes, *model.notes)
    lines = [f"The files are those of GMACS {assessment.layout}.", *map(str, notes)]
    return Imported(files | {NOTES_FILE: "\n\n".join(lines) + "\n"}, model, draft, notes)


def _csv(records: list[dict[str, Any]]) -> str:
    """Columns that no row fills are left out. No cell holds a user's text."""
    columns = [name for name in records[0] if any(record[name] is not None for record in records)]

    def cell(value: Any) -> str:
        return (f'"{value}"' if "," in value else value) if isinstance(value, str) else f"{value:.12g}"

    rows = [columns, *([cell(record[name]) for name in columns] for record in records)]
    return "".join(",".join(row) + "\n" for row in rows)


def write_files(files: dict[str, str], folder: Path, overwrite: bool) -> None:
    """Write all of the files or none. One that is there with other contents may be the user's own work."""
    try:
        changed = [
            name
            for name, text in files.items()
            if (folder / name).exists()
            and (folder / name).read_bytes().replace(b"\r\n", b"\n") != text.encode()
        ]
        if changed and not overwrite:
            advice = "Choose another folder, or add --overwrite to replace it."
            message = f"this file is there already, and differs from what the import gives. {advice}"
            raise InputError(*(Problem(str(folder / name), message) for name in changed))
        for name in changed:
            # On Windows, a table that is open in Excel cannot be replaced.
            (folder / name).open("r+b").close()
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder) as staging:
            for name, text in files.items():
                (Path(staging) / name).write_bytes(text.encode())
            for name in files:
                (Path(staging) / name).replace(folder / name)
    except OSError as error:
        raise refuse(str(error.filename or folder), f"this cannot be written ({error.strerror}).") from None


def import_gmacs(
    starter: str | PathLike[str],
    directory: str | PathLike[str],
    *,
    pin: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> Model:
    """Write a GMACS assessment as `model.toml` and its tables, with `import-notes.txt`, and return the model.

    Args:
        starter: The starter file, `gmacs.dat`, or the folder that holds it.
        directory: Where to write.
        pin: A parameter file, such as `gmacs.par` or `Gmacsall.out`, whose values replace those of the control file.
        overwrite: Whether files in `directory` that differ from the new ones may be replaced.

    Raises:
        InputError: For a file that cannot be read, or with every option that cannot be honoured.
    """
    imported = convert(starter, pin)
    write_files(imported.files, Path(directory), overwrite)
    imported.model.notes = imported.notes
    return imported.model
