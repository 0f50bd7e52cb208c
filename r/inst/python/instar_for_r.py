"""The Python half of the R package: it carries values between the two languages, and calculates nothing."""

import json
import logging
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import instar
from instar.results.plain import plain

_LARGEST_WHOLE = 2**53
_ESTIMATE_METHODS = ("value", "se", "ratio", "ratio_se", "reference", "reference_se", "catch_at")


def from_r(value: Any) -> Any:
    """R has no whole numbers to speak of, and a year or a count must be one."""
    if isinstance(value, dict):
        return {key: from_r(item) for key, item in value.items()}
    if isinstance(value, list):
        return [from_r(item) for item in value]
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE
    return int(value) if is_whole else value


def frame(headers: list[str], columns: list[Any]) -> pd.DataFrame:
    """A repeated header is kept, so that Instar can say what is wrong with it."""
    return pd.DataFrame(dict(enumerate(columns))).set_axis(headers, axis=1)


def attempt(function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Call a function, and keep its warnings and complaints for R to raise as its own."""
    outcome: dict[str, Any] = {"value": None, "error": None}
    said: list[dict[str, Any]] = []

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append({"message": record.getMessage(), "convergence": False})

    logger, handler = logging.getLogger("instar"), Handler(logging.WARNING)
    logger.addHandler(handler)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", instar.ConvergenceWarning)
        try:
            outcome["value"] = function(*from_r(arguments), **from_r(keywords))
        except instar.InputError as error:
            outcome["error"] = {"message": str(error), "problems": [vars(each) for each in error.problems]}
        finally:
            logger.removeHandler(handler)
    for each in caught:
        said.append({"message": str(each.message), "convergence": each.category is instar.ConvergenceWarning})
    return outcome | {"warnings": said}


def _column(name: str, cells: pd.Series) -> dict[str, Any]:
    """Numbers, with NaN for a gap; or else positions in a list of texts, which count from 1."""
    if pd.api.types.is_numeric_dtype(cells):
        kind = "logical" if pd.api.types.is_bool_dtype(cells) else "numeric"
        return {"name": name, "kind": kind, "values": cells.to_numpy(float, na_value=np.nan)}
    codes, texts = pd.factorize(cells.astype(object).map(str, na_action="ignore"))
    positions = np.where(codes < 0, np.nan, codes + 1.0)
    return {"name": name, "kind": "character", "values": positions, "texts": list(texts)}


def _table(table: pd.DataFrame) -> list[dict[str, Any]]:
    table = table.reset_index(drop=not any(table.index.names))
    return [_column(str(name), cells) for name, cells in table.items()]


def array(labelled: Any) -> dict[str, Any]:
    labels = {str(axis): [str(each) for each in labelled[axis].values] for axis in labelled.dims}
    return {"values": np.asarray(labelled.values, float).ravel("F"), "labels": labels}


def contents(results: instar.Results) -> dict[str, Any]:
    """All that R keeps of results. `saved` lets a later session take them up again."""
    from instar.results.folder import current_provenance
    from instar.results.netcdf import to_netcdf

    numeric = {name: each for name, each in results.arrays.items() if each.dtype.kind in "fiub"}
    return {
        "title": results.title,
        "converged": results.converged,
        "text": repr(results),
        "summaries": json.dumps(plain(results.summaries)),
        "tables": {name: _table(table) for name, table in results.tables.items()},
        "arrays": {name: array(each) for name, each in numeric.items()},
        "saved": bytearray(to_netcdf(results, current_provenance())),
    }


def revived_results(saved: bytearray) -> instar.Results:
    with tempfile.TemporaryDirectory(prefix="instar-") as folder:
        (Path(folder) / "results.nc").write_bytes(saved)
        return instar.load_results(folder)


def model_contents(model: instar.Model) -> dict[str, Any]:
    return {
        "description": json.dumps(plain(model.describe())),
        "notes": [str(note) for note in model.notes],
        "warnings": [str(warning) for warning in model.warnings],
        "saved": model.files(),
    }


def revived_model(saved: dict[str, str]) -> instar.Model:
    return instar.Model.from_files(saved)


def log_likelihood(results: instar.Results) -> dict[str, Any]:
    from instar.inference import for_arviz

    return array(for_arviz.log_likelihood(results).transpose("draw", "chain", "observation"))


def image(results: instar.Results, name: str | None, format: str, pixels: float | None) -> bytearray:
    """A figure as "png", "pdf" or "svg"; a PNG is that many pixels wide, if they are given."""
    from instar.report.images import DOTS_PER_INCH, to_image
    from instar.report.plots import style, to_svg

    figure = results.plot(name)
    with style():
        if format == "svg":
            return bytearray(to_svg(figure))
        return bytearray(
            to_image(figure, format, round(pixels / figure.get_figwidth()) if pixels else DOTS_PER_INCH)
        )


class _SituationForR:
    """What a rule may know. An error from the assessment is kept, since R would change its kind."""

    def __init__(self, situation: Any) -> None:
        self._situation, self.failure = situation, None
        figures = {each.name: getattr(situation, each.name) for each in fields(situation)}
        self.figures = plain(
            {name: each for name, each in figures.items() if np.isscalar(each)}, keep_nan=True
        )
        self.data_sets = list(situation.data)
        self.methods = [] if situation.estimate is None else list(_ESTIMATE_METHODS)
        self.memory = situation.memory

    def observed(self, name: str | None) -> dict[str, np.ndarray]:
        observed = self._situation.landings if name is None else self._situation.data[name]
        return {"years": np.array(observed.years, float), "values": np.array(observed.values, float)}

    def ask(self, method: str, arguments: list[Any], keywords: dict[str, Any]) -> float:
        try:
            return float(getattr(self._situation.estimate, method)(*from_r(arguments), **from_r(keywords)))
        except Exception as error:
            self.failure = error
            raise


class RError(Exception):
    """An error in a user's R function."""


class RuleInR:
    """A harvest rule that is an R function. It can run only in R's own process."""

    def __init__(self, call: Callable[..., dict[str, Any]], description: str) -> None:
        self._call, self._description = call, description

    def __call__(self, situation: Any, **settings: Any) -> Any:
        given = _SituationForR(situation)
        outcome = self._call(given, json.dumps(plain(settings)))
        if "error" in outcome:
            raise given.failure or RError(outcome["error"])
        return outcome["advice"]

    def __reduce__(self) -> tuple[Any, ...]:
        """Instar pickles a rule to tell whether it has changed since replicates were saved."""
        return str, (self._description,)
