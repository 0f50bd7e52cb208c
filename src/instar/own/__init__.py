"""Your own curves, growth increments, stock-recruit relations, likelihoods and harvest rules.

    import jax.numpy as jnp
    from instar import own

    @own.curve(example={"peak": 55, "sd": 10}, positive=["sd"])
    def bell(size, peak, sd):
        return jnp.exp(-0.5 * ((size - peak) / sd) ** 2)

A model file can then say `selectivity = { form = "own:bell", peak = { start = 50 }, sd = 12 }`. The names in
`__all__` are public; the modules inside this package are not.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from instar.inputs.problems import refuse
from instar.model import own_options
from instar.model.given import ResultsLike
from instar.model.settings import POSITIVE, PROPORTION, Domain
from instar.own.biology import USUAL_SIZES, CurveDefinition, IncrementDefinition, StockRecruitDefinition
from instar.own.definitions import Definition
from instar.results.entry_points import as_written

__all__ = [
    "check",
    "composition_likelihood",
    "curve",
    "increment",
    "likelihood",
    "load",
    "rule",
    "stock_recruit",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_POSITIVE_PROPORTION = Domain("a proportion above 0, up to 1", 0.0, 1.0, positive=True)


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _marker(
    kind: type[Definition],
    example: Mapping[str, Any] | None,
    positive: Sequence[str] = (),
    proportions: Sequence[str] = (),
    **others: Any,
) -> Callable[[_Function], _Function]:
    if callable(example):
        raise refuse(
            getattr(example, "__name__", ""), "the line above it needs brackets, as in @own.curve()."
        )
    domains = dict.fromkeys(_listed(positive), POSITIVE) | dict.fromkeys(_listed(proportions), PROPORTION)
    domains |= {name: _POSITIVE_PROPORTION for name in _listed(positive) if name in _listed(proportions)}

    def mark(function: _Function) -> _Function:
        if not inspect.isfunction(function):
            raise refuse(repr(function), "an option must be a plain function, written with `def`.")
        definition = kind(
            function,
            as_written(dict(example or {})),
            domains,
            Path(function.__code__.co_filename).name,
            **others,
        )
        definition.check_declaration()
        own_options.define(definition)
        return function

    return mark


def _range(sizes: Sequence[float]) -> tuple[float, ...]:
    if len(sizes) != 2 or not sizes[0] < sizes[1]:
        raise refuse(
            "sizes", f"found {sizes!r}, but expected the smallest and the largest size, as in (20, 200)."
        )
    return tuple(map(float, sizes))


def curve(
    example: Mapping[str, float] | None = None,
    *,
    positive: Sequence[str] = (),
    proportions: Sequence[str] = (),
    sizes: Sequence[float] = USUAL_SIZES,
) -> Callable[[_Function], _Function]:
    """Marks `f(size, ...)` as a curve, for selectivity, retention, maturity or anything else that varies by size.

    Args:
        example: A typical value of each setting that has no default, at which the function is tested.
        positive, proportions: The settings that must be above 0, and those that must lie from 0 to 1.
        sizes: The smallest and largest size at which it is tested.
    """
    return _marker(CurveDefinition, example, positive, proportions, sizes=_range(sizes))


def increment(
    example: Mapping[str, float] | None = None,
    *,
    annual: bool = False,
    positive: Sequence[str] = (),
    proportions: Sequence[str] = (),
    sizes: Sequence[float] = USUAL_SIZES,
) -> Callable[[_Function], _Function]:
    """Marks `f(size, ...)` as the mean growth in one moult from that size.

    Args:
        example: A typical value of each setting that has no default, at which the function is tested.
        annual: The function is `f(size, years, ...)`, and gives the mean growth in that time.
        positive, proportions: The settings that must be above 0, and those that must lie from 0 to 1.
        sizes: The smallest and largest size at which it is tested.
    """
    return _marker(IncrementDefinition, example, positive, proportions, sizes=_range(sizes), annual=annual)


def stock_recruit(
    example: Mapping[str, float] | None = None,
    *,
    positive: Sequence[str] = (),
    proportions: Sequence[str] = (),
) -> Callable[[_Function], _Function]:
    """Marks `f(spawning, ...)` as recruitment, where both are shares of their unfished values.

    Args:
        example: A typical value of each setting that has no default, at which the function is tested.
        positive, proportions: The settings that must be above 0, and those that must lie from 0 to 1.
    """
    return _marker(StockRecruitDefinition, example, positive, proportions)


def likelihood(
    example: Mapping[str, float] | None = None,
    *,
    quantile: Callable[..., Any],
    log_scale: bool = False,
    positive: Sequence[str] = (),
    proportions: Sequence[str] = (),
) -> Callable[[_Function], _Function]:
    """Marks `f(observed, predicted, sd, ...)` as the negative log density of an index, catch or increment.

    Args:
        example: A typical value of each setting that has no default, at which the function is tested.
        quantile: `f(probability, predicted, sd, ...)`: the value that an observation is below with that
            probability. Residuals and simulated data come from it. It may use NumPy and SciPy.
        log_scale: Both functions work with the logarithms of observations and predictions.
        positive, proportions: The settings that must be above 0, and those that must lie from 0 to 1.
    """
    from instar.own.likelihoods import LikelihoodDefinition

    return _marker(
        LikelihoodDefinition, example, positive, proportions, quantile=quantile, log_scale=log_scale
    )


def composition_likelihood(
    example: Mapping[str, float] | None = None,
    *,
    positive: Sequence[str] = (),
    proportions: Sequence[str] = (),
) -> Callable[[_Function], _Function]:
    """Marks `f(observed, predicted, sample_size, bins, ...)` as one bin's part of a negative log-likelihood.

    Its residuals and simulated samples are those of the multinomial.

    Args:
        example: A typical value of each setting that has no default, at which the function is tested.
        positive, proportions: The settings that must be above 0, and those that must lie from 0 to 1.
    """
    from instar.own.likelihoods import CompositionDefinition

    return _marker(CompositionDefinition, example, positive, proportions)


def rule(example: Mapping[str, Any] | None = None) -> Callable[[_Function], _Function]:
    """Marks `f(situation, ...)` as a harvest rule, which returns a TAC or a dictionary of advice.

    Args:
        example: A typical value of each setting that has no default, at which the function is tested.
    """
    from instar.own.rules import RuleDefinition

    return _marker(RuleDefinition, example)


def load(source: str | PathLike[str]) -> list[str]:
    """Run your code, so that models can use the options that it defines. Returns their names.

    Args:
        source: A Python file, or the name of a module that can be imported.
    """
    from instar.own.loading import load_source

    return load_source(source)


def check(
    source: str | PathLike[str] | None = None, *, fit: ResultsLike | None = None
) -> dict[str, list[str]]:
    """Put your options through the tests of their families. Returns what each has been shown to do.

    Args:
        source: A file or module to `load` and test. By default, all the options that have been defined.
        fit: The fit on which harvest rules are tried, or its folder. By default, that of the example "workbook".

    Raises:
        InputError: With every test that failed.
    """
    from instar.own.contracts import run_contracts

    names = list(own_options.defined()) if source is None else load(source)
    if not names:
        raise refuse("", "no options have been defined. Give the file that defines them.")
    return run_contracts(names, fit)
