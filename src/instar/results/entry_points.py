"""What every public analysis shares: it takes NumPy and pandas values, and warns if it does not converge."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import PurePath
from typing import Any, ParamSpec

from instar.inputs.limits import MAX_NESTING
from instar.inputs.problems import ConvergenceWarning
from instar.results.results import Results
from instar.results.soundness import faults

_Arguments = ParamSpec("_Arguments")


def as_written(value: Any, _depth: int = 0) -> Any:
    """A value as a TOML file would give it: arrays, series, ranges and tuples as lists, and paths as text.

    Data frames, functions and all else are left as they are.
    """
    if _depth > MAX_NESTING:  # Whatever reads it will refuse it, and say where.
        return value
    if isinstance(value, dict):
        return {as_written(key): as_written(item, _depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_written(item, _depth + 1) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    if hasattr(value, "columns"):
        return value
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def entry_point(analysis: str) -> Callable[[Callable[_Arguments, Results]], Callable[_Arguments, Results]]:
    """Marks a public function whose results have the summary called `analysis`."""

    def decorate(function: Callable[_Arguments, Results]) -> Callable[_Arguments, Results]:
        @wraps(function)
        def called(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Results:
            results = function(*as_written(arguments), **as_written(keywords))
            if reasons := faults(analysis, results.summaries.get(analysis, {})):
                message = f"The results of `{function.__name__}` for {results.title!r} should not be used."
                warnings.warn(" ".join([message, *reasons]), ConvergenceWarning, stacklevel=2)
            return results

        return called

    return decorate


def with_options(settings: type) -> Callable[[Callable[_Arguments, Results]], Callable[_Arguments, Results]]:
    """Shows `help` and editors that a function's `**options` are the fields of a documented dataclass."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        fields = inspect.signature(settings).parameters.values()
        options = [each.replace(kind=each.KEYWORD_ONLY) for each in fields]
        function.__signature__ = signature.replace(parameters=[*own, *options])
        described = inspect.cleandoc(settings.__doc__ or "").partition("Attributes:")[2]
        function.__doc__ = inspect.cleandoc(function.__doc__ or "") + described
        return function

    return decorate
