"""Taking up a fit that has been made already, for an analysis that builds on it."""

from dataclasses import asdict, replace

import numpy as np

from instar.inference.findings import Finding
from instar.inference.fitting import fit_from, reopen
from instar.inference.mode import Progress
from instar.inputs.documents import parse_toml
from instar.inputs.problems import refuse
from instar.model.managed import managed_quantity
from instar.model.model import MODEL_FILE, Model
from instar.results.results import Results

NO_EFFECT_ON_THE_FIT = ("advice", "diagnostics", "sensitivities", "accepted_warnings")


def essence(files: dict[str, str]) -> dict[str, object]:
    """A resolved model and its tables, less the sections that only ask for further analyses."""
    document = parse_toml(files[MODEL_FILE], MODEL_FILE)
    return files | {MODEL_FILE: {k: v for k, v in document.items() if k not in NO_EFFECT_ON_THE_FIT}}


def is_fit_of(results: Results, model: Model) -> bool:
    if "fit" not in results.summaries or MODEL_FILE not in results.inputs:
        return False
    saved = essence(results.inputs)
    return all(saved.get(name) == content for name, content in essence(model.files()).items())


def brought_up_to_date(results: Results, model: Model) -> Results:
    """A fit of the model, with the sections that need no new fit as they now stand."""
    summary, reasons = results.summaries["fit"], model.settings.accepted_warnings
    findings = [asdict(Finding(**each).given(reasons)) for each in summary["findings"]]
    summaries = results.summaries | {
        "fit": summary | {"findings": findings, "managed": managed_quantity(model)}
    }
    return replace(results, summaries=summaries, inputs=results.inputs | model.files())


def fitted(model: Model, results: Results | None, progress: Progress | None) -> tuple[Results, np.ndarray]:
    """The results of the model's fit, made now if none is given, and the mode on the working scale."""
    parameters = model.parameters
    if results is None:
        results = fit_from(model, None, progress)
    elif is_fit_of(results, model):
        reopen(results)
        results = brought_up_to_date(results, model)
    else:
        raise refuse(results.title, "these results are not a fit of this model and its data. Fit it again")
    estimate = results.arrays["estimate"]
    by_name = dict(zip(map(str, estimate["parameter"].values), estimate.values, strict=True))
    theta = parameters.working(np.array([by_name[name] for name in parameters.names]))
    return results, np.clip(theta, parameters.lower, parameters.upper)
