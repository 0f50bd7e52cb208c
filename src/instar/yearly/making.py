"""What each part of a job does. These run on workers, so models come as the text of their files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from instar.advice.adviser import Adviser
from instar.comparison.bridge.bridging import Leg
from instar.diagnostics.diagnosis import one_analysis
from instar.diagnostics.runs import Recipe, fit_sensitivity
from instar.harvest.functions import read_functions
from instar.inference.reuse import brought_up_to_date, essence
from instar.inputs.documents import parse_toml
from instar.model.model import MODEL_FILE, Model
from instar.report.writing import write_analyses
from instar.results.results import Results

Files = Mapping[str, str]
_LABELS = ("name", "description", "simulated")


def fitted_from(files: Files) -> Any:
    """All of a model that affects its fit."""
    parts: dict[str, Any] = essence(dict(files))
    return parts | {MODEL_FILE: {key: each for key, each in parts[MODEL_FILE].items() if key not in _LABELS}}


def advised_from(files: Files) -> Any:
    """All of a model that affects its reference points."""
    return [fitted_from(files), parse_toml(files[MODEL_FILE], MODEL_FILE).get("advice")]


def as_of(fit: Results, model: Model) -> Results:
    """A saved fit of the model, with all that does not affect the fit as it now stands."""
    results, sensitivity = brought_up_to_date(fit, model), Recipe.of(fit).sensitivity
    results.summaries["fit"] |= {
        "description": model.settings.description,
        "simulated": model.settings.simulated,
    }
    return replace(results, title=model.name if sensitivity is None else f"{model.name}: {sensitivity}")


def diagnostic(files: Files, name: str, checkpoints: Path, fit: Results) -> Results:
    model = Model.from_files(files)
    return one_analysis(model, as_of(fit, model), name, checkpoints)


def sensitivity(files: Files, recipe: Recipe, base: Results) -> Results:
    return fit_sensitivity(Model.from_files(files), recipe, base)


def advice(files: Files, settings: Mapping[str, Any], rules: Path | None, fit: Results) -> Results:
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        adviser = Adviser(as_of(fit, Model.from_files(files)), settings, read_functions(rules))
        return adviser.advice(lambda message: None)


def from_the_new_fit(files: Files, leg: Leg, fit: Results) -> Results:
    return leg(as_of(fit, Model.from_files(files)))


def publish(files: Files, folder: Path, model_file: Path, mark: str, fit: Results, *more: Results) -> Results:
    """Save a run in a folder of its own, with its report. The `mark` says which parts it came from."""
    results = as_of(fit, Model.from_files(files))
    for each in more:
        results = results.extended(each)
    results.summaries["fit"]["mark"] = mark
    write_analyses(results, folder, ("fit", "project"), model_file)
    return Results(results.title, {})
