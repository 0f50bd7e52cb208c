"""A whole GMACS assessment, found from its starter file."""

from dataclasses import dataclass, replace
from pathlib import Path

from instar.gmacs.reading import older, versions
from instar.gmacs.reading.control import Control, read_control
from instar.gmacs.reading.data import Data, read_data
from instar.gmacs.reading.folder import OUTPUT, PIN, find, find_inputs, find_starter, if_present
from instar.gmacs.reading.output import stated_version
from instar.gmacs.reading.pin import apply_pin, parameter_values
from instar.gmacs.reading.projection import Projection, read_projection
from instar.gmacs.reading.starter import Starter, read_starter
from instar.gmacs.reading.tokens import Tokens
from instar.gmacs.reading.versions import Layout, Version
from instar.inputs.problems import InputError, Problems


@dataclass(frozen=True)
class Assessment:
    """`layout` holds the versions of GMACS that could have read these files."""

    folder: Path
    starter: Starter
    data: Data
    control: Control
    projection: Projection
    layout: Layout
    pin: str | None = None

    @property
    def version(self) -> Version:
        """Whose meaning the files are given, where versions with one layout differ."""
        return self.layout.last


def read_assessment(path: Path, problems: Problems, pin: Path | None = None) -> Assessment:
    """Read the starter file (or the folder that holds it) and the files that it names."""
    assessment = _read_inputs(path, problems)
    pin = pin or _intended_pin(assessment, problems)
    if pin is None:
        return assessment
    apply_pin(parameter_values(pin, assessment.data), assessment.data, assessment.control)
    return replace(assessment, pin=pin.name)


def _read_inputs(path: Path, problems: Problems) -> Assessment:
    """The assessment with the control file's own values, whatever pin file there is."""
    folder = path if path.is_dir() else path.parent
    known, starter = _starter(path, problems)
    files = {}
    for name in (starter.data_file, starter.control_file, starter.projection_file):
        with problems.collecting():
            files[name] = Tokens(find(folder, name, path.name))
    problems.raise_if_any()

    try:
        layout, data = read_data(files[starter.data_file], starter, known)
        known = layout.shared_with(known) or layout
        layout, projection = read_projection(files[starter.projection_file], data.size, starter, known)
        known = layout.shared_with(known) or known
        stated = _stated(folder, known)
        layout, control = read_control(files[starter.control_file], data, projection, stated or known)
    except InputError:
        older.check_control(files[starter.control_file])
        raise
    known = layout.shared_with(known) or layout
    if control.season_shares is not None:
        data = replace(data, season_shares=control.season_shares)
    for tokens in files.values():
        if tokens.remaining:
            problems.note(tokens.place, f"the {tokens.remaining} values after this end marker are not read.")
    return Assessment(folder, starter, data, control, projection, _stated(folder, known) or known)


def _starter(path: Path, problems: Problems) -> tuple[Layout, Starter]:
    found = find_starter(path) if path.is_dir() else path
    if found is None:
        data, control, projection = find_inputs(path)
        message = (
            f"there is no starter file, so {data}, {control} and {projection} are read, with every phase "
            "estimated and no years peeled."
        )
        problems.note(path.resolve().name, message)
        before_3 = Layout(versions.ANY.first, Version(3, 0, 0))
        return before_3, Starter(data, control, projection, stock=Path(control).stem)
    tokens = Tokens(found)
    try:
        return read_starter(tokens)
    except InputError:
        older.check_starter(tokens)
        raise


def _stated(folder: Path, possible: Layout) -> Layout | None:
    """No input file states its version, but GMACS's output does. It counts if it could be of these files."""
    output = if_present(folder, OUTPUT)
    version = stated_version(output) if output else None
    return Layout(version, version) if version is not None and version in possible else None


def _intended_pin(assessment: Assessment, problems: Problems) -> Path | None:
    pin = if_present(assessment.folder, PIN)
    if assessment.starter.use_pin and pin is None:
        message = (
            "the starter file asks for this file, but it is not there, so starting and fixed values are the "
            "control file's. --pin takes them from another, such as gmacs.par or Gmacsall.out."
        )
        problems.note(PIN, message)
    if pin and not assessment.starter.use_pin:
        problems.note(PIN, "is not used, since the starter file does not ask for it. --pin would use it.")
        return None
    return pin
