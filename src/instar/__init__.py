"""Size-structured stock assessment for animals that cannot be aged.

The names below are the whole public interface; modules inside the package may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instar import own as own
    from instar.advice.adviser import project as project
    from instar.comparison.bridge.bridging import bridge as bridge
    from instar.comparison.comparing import compare as compare
    from instar.data_poor.csa import catch_survey_analysis as catch_survey_analysis
    from instar.data_poor.growth import fit_growth as fit_growth
    from instar.data_poor.lengths import length_analysis as length_analysis
    from instar.data_poor.maturity import fit_maturity as fit_maturity
    from instar.diagnostics.diagnosis import diagnose as diagnose
    from instar.diagnostics.runs import fit as fit
    from instar.examples import example as example
    from instar.gmacs.importer import import_gmacs as import_gmacs
    from instar.inference.sampling import sample as sample
    from instar.inputs.problems import ConvergenceWarning as ConvergenceWarning
    from instar.inputs.problems import InputError as InputError
    from instar.model.model import Model as Model
    from instar.model.model import load_model as load_model
    from instar.report import write_results as write_results
    from instar.results import load_results as load_results
    from instar.results.results import Results as Results
    from instar.studies.loop.evaluation import mse as mse
    from instar.studies.simtest.running import simtest as simtest
    from instar.studies.sweep.running import sweep as sweep
    from instar.yearly.running import assess as assess

    __version__: str

# Each is imported when it is first used, so that the command line answers at once.
_HOMES = {
    "ConvergenceWarning": "instar.inputs.problems",
    "InputError": "instar.inputs.problems",
    "Model": "instar.model.model",
    "Results": "instar.results.results",
    "diagnose": "instar.diagnostics.diagnosis",
    "assess": "instar.yearly.running",
    "bridge": "instar.comparison.bridge.bridging",
    "compare": "instar.comparison.comparing",
    "catch_survey_analysis": "instar.data_poor.csa",
    "length_analysis": "instar.data_poor.lengths",
    "fit_growth": "instar.data_poor.growth",
    "fit_maturity": "instar.data_poor.maturity",
    "example": "instar.examples",
    "mse": "instar.studies.loop.evaluation",
    "fit": "instar.diagnostics.runs",
    "import_gmacs": "instar.gmacs.importer",
    "load_model": "instar.model.model",
    "load_results": "instar.results",
    "sample": "instar.inference.sampling",
    "project": "instar.advice.adviser",
    "simtest": "instar.studies.simtest.running",
    "sweep": "instar.studies.sweep.running",
    "write_results": "instar.report",
}
__all__ = sorted([*_HOMES, "own"])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("instar")
    if name == "own":
        return import_module("instar.own")
    if name not in _HOMES:
        raise AttributeError(f"module 'instar' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
