"""The run of GMACS that lies beside an assessment's inputs, and the model at its parameters."""

from dataclasses import dataclass
from pathlib import Path

from instar.gmacs.importer import Imported, convert
from instar.gmacs.reading.folder import ESTIMATES, OUTPUT, if_present
from instar.gmacs.reading.output import Output, read_output, stated_objective
from instar.inputs.problems import InputError, Problem

_SAME_RUN = 1e-3


@dataclass(frozen=True)
class StoredRun:
    """`output` is empty where there is only a parameter file, which gives the `objective` alone."""

    imported: Imported
    parameters_from: str
    output: Output
    objective: float | None
    remarks: list[str]


def has_stored_run(starter: Path) -> bool:
    folder = starter if starter.is_dir() else starter.parent
    return any(if_present(folder, name) for name in (OUTPUT, ESTIMATES))


def read_stored_run(starter: Path) -> StoredRun:
    """Raises an InputError if neither file gives parameters that fit the inputs."""
    folder = starter if starter.is_dir() else starter.parent
    output_file, estimates_file = if_present(folder, OUTPUT), if_present(folder, ESTIMATES)
    output = read_output(output_file) if output_file else Output()
    total = output.value("total")
    remarks: list[str] = []
    failures: list[Problem] = []
    if estimates_file:
        objective = stated_objective(estimates_file)
        if total is not None and objective is not None and abs(total - objective) > _SAME_RUN:
            remarks.append(
                f"{estimates_file.name} and {OUTPUT} are from different runs: their objectives are "
                f"{objective:.3f} and {total:.3f}. Only {OUTPUT} is used."
            )
        else:
            try:
                imported = convert(starter, estimates_file)
                return StoredRun(imported, estimates_file.name, output, _first(total, objective), remarks)
            except InputError as error:
                failures += error.problems
                remarks.append(f"{estimates_file.name} does not fit these inputs, so it is not used.")
    if output_file:
        try:
            return StoredRun(convert(starter, output_file), output_file.name, output, total, remarks)
        except InputError as error:
            failures += error.problems
    raise InputError(*failures)


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)
