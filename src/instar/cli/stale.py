"""Noticing that a model has been edited since its fit was saved."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instar.cli.shell import Run
from instar.cli.without_dask import start_xarray
from instar.inputs.problems import InputError
from instar.model import own_options

if TYPE_CHECKING:
    from instar.model.model import Model
    from instar.results import Results

_NAMES_A_FIT = ("fit", "posterior")


@dataclass(frozen=True)
class OpenedFit:
    """Saved results, the model file that they came from, and warnings for whatever is built on them.

    `model` is the fitted model as that file gives it, if it still does. It can read a sensitivity's own tables.
    """

    results: Results
    model_file: Path | None = None
    findings: list[dict[str, str]] = field(default_factory=list)
    model: Model | None = None


def open_fit(run: Run, directory: Path, *, follow_advice: bool = True) -> OpenedFit:
    """The results in a folder, compared with their model file as it is now.

    Args:
        follow_advice: Take up the file's `[advice]` and accepted warnings, which need no new fit, if
            nothing else has changed.
    """
    from instar.results.folder import load_with_provenance, model_file_of, results_folder

    start_xarray()
    results, provenance = load_with_provenance(directory)
    path = model_file_of(results_folder(directory), provenance)
    if path is None or "fit" not in results.summaries or not own_options.are_loaded(results.inputs):
        return OpenedFit(results)

    from instar.diagnostics.runs import Recipe
    from instar.inference.reuse import brought_up_to_date
    from instar.model.model import load_model

    shown = os.path.relpath(path) if path.drive == Path.cwd().drive else path
    try:
        model = Recipe.of(results).applied(load_model(path))
    except InputError as error:
        changes = f"it can no longer be read: {str(error.problems[0]).rstrip('.')}"
    else:
        changes = ", ".join(_changes(results, model))
    if changes:
        finding = {
            "level": "warning",
            "message": f"{shown} has changed since the fit in {directory} ({changes}).",
            "advice": "These results are of the model as it was. Fit it again to take up the changes.",
        }
        return OpenedFit(results, path, [finding])
    if follow_advice and _advice(results.inputs) != _advice(model.files()):
        run.notice(f"The [advice] of {shown} has changed since the fit in {directory}. The new one is used.")
    return OpenedFit(brought_up_to_date(results, model) if follow_advice else results, path, model=model)


def _changes(results: Results, model: Model) -> list[str]:
    """The keys and tables of a model that differ from those that were fitted."""
    from instar.inference.reuse import essence
    from instar.model.model import MODEL_FILE

    then, now = essence(results.inputs), essence(model.files())
    keys = _differing_keys(then.pop(MODEL_FILE), now.pop(MODEL_FILE), "")
    return [*keys, *(name for name, text in now.items() if then.get(name) != text)]


def _differing_keys(then: Any, now: Any, key: str) -> Iterator[str]:
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        for name in {**then, **now}:
            yield from _differing_keys(then.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif then != now:
        yield key


def _advice(files: Mapping[str, str]) -> Any:
    from instar.inputs.documents import parse_toml
    from instar.model.model import MODEL_FILE

    return parse_toml(files[MODEL_FILE], MODEL_FILE).get("advice", {})


def note_outdated_advice(run: Run, model: Model, out: Path) -> None:
    """Say so if the folder's advice, which a repeat of its fit keeps, was made under another `[advice]`."""
    from instar.cli.saved import saved_in
    from instar.inference.reuse import is_fit_of

    with suppress(InputError):  # Results that cannot be opened are set aside when the new ones are saved.
        saved = saved_in(out)
        kept = saved is not None and "project" in saved.summaries and is_fit_of(saved, model)
        if saved is not None and kept and _advice(saved.inputs) != _advice(model.files()):
            run.notice(
                f"The advice in {out} is from before [advice] was changed. Run `instar project` again."
            )


def note_edited_sources(run: Run, study: Path) -> None:
    """Name each saved fit that a study draws on whose model has been edited since."""
    from instar.inputs.documents import read_with_parents
    from instar.results.swap import RESULTS_FILE

    path = study / "study.toml" if (study / "study.toml").is_file() else study
    folders = [study]
    # Whatever is wrong with the study is reported when it is read for the work.
    if path.is_file() and path.name != RESULTS_FILE:
        folders = []
        with suppress(InputError):
            folders = [path.parent / name.replace("\\", "/") for name in _fits_named(read_with_parents(path))]
    for folder in dict.fromkeys(folders):
        with suppress(InputError):
            for finding in open_fit(run, folder, follow_advice=False).findings:
                run.notice(f"{finding['message']} The study uses the model as it was.")


def _fits_named(document: Mapping[str, Any]) -> Iterator[str]:
    for key, value in document.items():
        if isinstance(value, Mapping):
            yield from _fits_named(value)
        elif isinstance(value, str) and key.rpartition(".")[2] in _NAMES_A_FIT:
            yield value
