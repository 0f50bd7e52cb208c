"""Putting a user's own options through the tests of their families."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

from instar.advice.adviser import project
from instar.diagnostics.runs import fit
from instar.examples import example_folder
from instar.inputs.problems import ConvergenceWarning, Problems
from instar.model import own_options
from instar.model.given import ResultsLike, as_results
from instar.own.definitions import Definition
from instar.own.equations import Contract, EquationDefinition
from instar.results import Results

_PROJECTION = {"uncertainty": "mode", "draws": 3, "projection": {"catches": [], "rates": []}}


def _advises(definition: Definition, stock: Callable[[], Results]) -> Iterator[str]:
    """A rule that fails, or whose advice makes no sense, stops the projection with an InputError."""
    rule = {"rule": definition.name, **definition.example}
    settings = _PROJECTION | {"scenarios": {definition.name: {"rule": rule}}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        first, second = (project(stock(), settings).tables["projections"] for _ in range(2))
    if not first.equals(second):
        yield (
            "it gave other advice the second time. It must use no random numbers, and keep what it remembers "
            "in situation.memory."
        )


def _contracts(definition: Definition, stock: Callable[[], Results]) -> dict[str, Contract]:
    if isinstance(definition, EquationDefinition):
        return definition.contracts()
    return {
        "It gives usable advice in a projection, and the same twice": partial(_advises, definition, stock)
    }


def run_contracts(names: Iterable[str], results: ResultsLike | None) -> dict[str, list[str]]:
    """What each option has been shown to do. Raises InputError with every test that failed."""
    stock = cache(lambda: fit(example_folder("workbook")) if results is None else as_results(results))
    problems, passed = Problems(), dict[str, list[str]]()
    for name in names:
        with problems.collecting():
            version = own_options.current(name)
            assert version is not None
            definition: Definition = pickle.loads(version.pickled)
            passed[name] = [f"It can be used as a {version.family_title}, and sent to workers"]
            for shown, contract in _contracts(definition, stock).items():
                with definition.blamed():
                    for fault in contract():
                        problems.add(name, fault)
                passed[name].append(shown)
    problems.raise_if_any()
    return passed
