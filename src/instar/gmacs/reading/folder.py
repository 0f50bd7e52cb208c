"""Finding an assessment's files in its folder."""

from pathlib import Path

from instar.inputs.problems import InputError, refuse, suggest

STARTER, PIN, ESTIMATES, OUTPUT = "gmacs.dat", "gmacs.pin", "gmacs.par", "Gmacsall.out"
# GMACS and ADMB leave these beside the inputs, with the same endings.
_WRITTEN_BY_A_RUN = ("gmacs_in", "gmacs_out", "gmacs_files_in", "gradient", "echoinput", "simdata")


def find(folder: Path, name: str, place: str) -> Path:
    """A file named as on Windows, where letter case does not matter and folders may be split by `\\`."""
    path = folder
    for part in name.replace("\\", "/").split("/"):
        present = _names(path, place, name)
        matches = (
            [part] if part in [*present, ".", ".."] else [p for p in present if p.lower() == part.lower()]
        )
        if len(matches) != 1:
            advice = suggest(part, matches or present)
            raise refuse(place, f"there is no file {name!r} in {folder}. {advice}")
        path /= matches[0]
    return path


def if_present(folder: Path, name: str) -> Path | None:
    try:
        path = find(folder, name, name)
    except InputError:
        return None
    return path if path.is_file() else None


def find_starter(folder: Path) -> Path | None:
    """`gmacs.dat`, or else a renamed one such as `gmacs_25.dat` that lies beside a data file."""
    data_files = _inputs(folder, ".dat")
    renamed = [name for name in data_files if name.lower().startswith("gmacs")]
    is_plain = len(renamed) == 1 and len(data_files) > 1
    return if_present(folder, STARTER) or (folder / renamed[0] if is_plain else None)


def find_inputs(folder: Path) -> tuple[str, str, str]:
    """The data, control and projection files of a folder with no starter file, if there is one of each."""
    names = []
    for ending in (".dat", ".ctl", ".prj"):
        found = _inputs(folder, ending)
        if len(found) != 1:
            others = (
                f"{len(found)} files end in {ending}: {', '.join(found)}" if found else f"no {ending} file"
            )
            message = f"there is no file {STARTER!r} to name the inputs, and {others}. Give the starter file."
            raise refuse(str(folder), message)
        names += found
    return names[0], names[1], names[2]


def _inputs(folder: Path, ending: str) -> list[str]:
    names = _names(folder, str(folder), STARTER)
    return [n for n in names if n.lower().endswith(ending) and not n.lower().startswith(_WRITTEN_BY_A_RUN)]


def _names(folder: Path, place: str, wanted: str) -> list[str]:
    try:
        return sorted(each.name for each in folder.iterdir())
    except OSError as error:
        raise refuse(place, f"the file {wanted!r} cannot be read ({error.strerror}).") from None
