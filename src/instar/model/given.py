"""What a user may hand over in place of a model or of results."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from instar.inputs.problems import refuse
from instar.model import own_options
from instar.model.model import MODEL_FILE, Model, load_model
from instar.results import Results, load_results
from instar.results.swap import RESULTS_FILE

ModelLike = Model | Results | str | PathLike[str] | Mapping[str, Any]
"""A model; its file, or that file's folder or contents; or the results of a fit, or their folder."""
ResultsLike = Results | str | PathLike[str]
"""Results, or the folder in which they are saved."""


def holds_results(given: object) -> bool:
    """Whether these are results or a path to them. A folder that also has a model file stands for that file."""
    if not isinstance(given, str | PathLike):
        return isinstance(given, Results)
    path = Path(given)
    return path.name == RESULTS_FILE or ((path / RESULTS_FILE).is_file() and not (path / MODEL_FILE).exists())


def as_model(given: ModelLike) -> Model:
    """The model that a user means. That of results has its own starting values, and not their estimates."""
    if isinstance(given, Model):
        # An analysis builds variants of its model, which would take the newer function.
        now = own_options.fingerprints(list(given.own_options))
        if changed := [name for name, then in given.own_options.items() if now.get(name) != then]:
            raise refuse(given.file, f"'{changed[0]}' has changed since the model was loaded. Load it again")
        return given
    if isinstance(given, Results):
        return Model.from_files(given.inputs)
    if isinstance(given, str | PathLike) and holds_results(given):
        return Model.from_files(load_results(given).inputs)
    return load_model(given)


def as_results(given: ResultsLike) -> Results:
    """The results that a user means."""
    if isinstance(given, Results):
        return given
    is_path = isinstance(given, str | PathLike)
    if isinstance(given, Model) or (is_path and Path(given).suffix == ".toml"):
        raise refuse(str(given), "this is a model, but expected the results of a fit. Fit it first")
    if not is_path:
        raise refuse("results", f"found a {type(given).__name__}, but expected results or their folder")
    return load_results(given)


def as_model_and_fit(model: ModelLike, fit: ResultsLike | None) -> tuple[Model, Results | None]:
    """For an analysis that builds on a fit. Results in the place of the model stand for both."""
    if isinstance(model, Results | str | PathLike) and holds_results(model):
        model = as_results(model)
        fit = model if fit is None else fit
    return as_model(model), None if fit is None else as_results(fit)
