"""A whole GMACS assessment, found from its starter file."""

from dataclasses import dataclass
from pathlib import Path

from instar.gmacs.reading.control import Control, read_control
from instar.gmacs.reading.data import Data, read_data
from instar.gmacs.reading.pin import apply_pin
from instar.gmacs.reading.projection import Projection, read_projection
from instar.gmacs.reading.starter import Starter, read_starter
from instar.gmacs.reading.tokens import Tokens
from instar.inputs.problems import Problems, refuse, suggest

_STARTER, _PIN = "gmacs.dat", "gmacs.pin"


@dataclass(frozen=True)
class Assessment:
    starter: Starter
    data: Data
    control: Control
    projection: Projection
    version: str
    pin: str | None


def read_assessment(path: Path, problems: Problems, pin: Path | None = None) -> Assessment:
    """Read the starter file (or the folder that holds it) and the files that it names."""
    if path.is_dir():
        path = _find(path, _STARTER, str(path))
    starter = read_starter(Tokens(path))
    folder = path.parent
    files = {}
    for name in (starter.data_file, starter.control_file, starter.projection_file):
        with problems.collecting():
            files[name] = Tokens(_find(folder, name, path.name))
    if pin is None and starter.use_pin:
        with problems.collecting():
            pin = _find(folder, _PIN, path.name)
    elif pin is None and (folder / _PIN).is_file():
        problems.note(_PIN, "is not used, since the starter file does not ask for it. --pin would use it.")
    problems.raise_if_any()

    data = read_data(files[starter.data_file])
    with problems.collecting():
        version, control = read_control(files[starter.control_file], data)
        if pin:
            apply_pin(Tokens(pin), data, control)
    with problems.collecting():
        projection = read_projection(files[starter.projection_file], data.size)
    problems.raise_if_any()
    for tokens in files.values():
        if tokens.remaining:
            problems.note(tokens.place, f"the {tokens.remaining} values after this end marker are not read.")
    return Assessment(starter, data, control, projection, version, pin.name if pin else None)


def _find(folder: Path, name: str, place: str) -> Path:
    """A file named as on Windows, where letter case does not matter and folders may be split by `\\`."""
    path = folder
    for part in name.replace("\\", "/").split("/"):
        try:
            present = sorted(each.name for each in path.iterdir())
        except OSError as error:
            raise refuse(place, f"the file {name!r} cannot be read ({error.strerror}).") from None
        matches = (
            [part] if part in [*present, ".", ".."] else [p for p in present if p.lower() == part.lower()]
        )
        if len(matches) != 1:
            advice = suggest(part, matches or present)
            raise refuse(place, f"there is no file {name!r} in {folder}. {advice}")
        path /= matches[0]
    return path
