"""The parameters that a model file declares, and which of them the model turns out to use."""

import math
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from instar.inputs import limits
from instar.inputs.problems import Problems, refuse
from instar.model.forms.deviations import Deviations
from instar.model.forms.priors import Prior
from instar.model.grid import AXES, YEAR, Grid
from instar.model.memory import check_run_memory
from instar.model.parameters import Parameter
from instar.model.quantities.expressions import Expression, leaves
from instar.model.settings import Domain, Key

_JUST_INSIDE = 1e-12


@dataclass(eq=False)
class Declaration:
    """One estimate or set of deviations in the model file. It may stand for many parameters."""

    key: Key
    bounds: list[float] | None
    phase: int
    fixed: bool
    scale: str | None
    prior: Prior | None
    deviations: Deviations | None = None
    inputs: dict[str, Expression] = field(default_factory=dict)
    members: list["Candidate"] = field(default_factory=list)
    log_uniform: bool = False
    added: np.ndarray | None = None
    """The years whose members exist only because a study has extended the model."""

    @property
    def name(self) -> str:
        return self.key.dotted.removeprefix("parameters.")

    @property
    def is_random(self) -> bool:
        return self.deviations is not None and self.deviations.random and not self.fixed


@dataclass(eq=False)
class Candidate:
    """A parameter that gets a slot in the vector of parameters once the model is found to use it."""

    declaration: Declaration
    labels: dict[int, str]
    cell: tuple[int, ...]
    start: float
    slot: int = -1
    domains: set[Domain] = field(default_factory=set)

    @property
    def is_added(self) -> bool:
        return self.declaration.added is not None and bool(self.declaration.added[self.cell[YEAR]])

    @property
    def name(self) -> str:
        return self.declaration.name + (f"[{', '.join(self.labels.values())}]" if self.labels else "")


class Registry:
    def __init__(self, grid: Grid, problems: Problems) -> None:
        check_run_memory(grid)
        self.grid, self.problems = grid, problems
        self.declarations: list[Declaration] = []
        self._candidates: list[Candidate] = []
        self.used: list[Candidate] = []

    def declare(
        self, declaration: Declaration, labels: dict[int, list[str]], start: np.ndarray
    ) -> np.ndarray:
        """Make a candidate for each combination of labels. Returns the candidate's number in each cell."""
        for axis, name in enumerate(AXES):
            if start.shape[axis] > 1 and axis not in labels:
                message = f"it varies by {name}, but there is one estimate for all. Add each = '{name}'"
                raise refuse(str(declaration.key / "start"), message)
        axes = sorted(labels)
        numbers = np.zeros([len(labels[axis]) if axis in labels else 1 for axis in range(5)], dtype=int)
        start = np.broadcast_to(start, numbers.shape)
        seen: dict[tuple[str, ...], int] = {}
        for cell in product(*map(range, numbers.shape)):
            names = tuple(labels[axis][cell[axis]] for axis in axes)
            if names not in seen:
                seen[names] = len(self._candidates)
                named = {
                    axis: name for axis, name in zip(axes, names, strict=True) if numbers.shape[axis] > 1
                }
                candidate = Candidate(declaration, named, cell, float(start[cell]))
                self._candidates.append(candidate)
                declaration.members.append(candidate)
            numbers[cell] = seen[names]
        self.declarations.append(declaration)
        return numbers

    def use(self, numbers: np.ndarray, domain: Domain) -> None:
        """Record that these candidates are used where values must lie in `domain`."""
        for number in np.unique(numbers):
            candidate = self._candidates[number]
            candidate.domains.add(domain)
            if candidate.slot < 0:
                candidate.slot = len(self.used)
                self.used.append(candidate)
        if len(self.used) > limits.MAX_PARAMETERS:
            raise refuse(
                str(self.used[-1].declaration.key), f"there are over {limits.MAX_PARAMETERS:,} parameters"
            )

    def is_used(self, numbers: np.ndarray) -> np.ndarray:
        return np.array([candidate.slot >= 0 for candidate in self._candidates] + [False])[numbers]

    def is_added(self, numbers: np.ndarray) -> np.ndarray:
        return np.array([candidate.is_added for candidate in self._candidates] + [False])[numbers]

    def any_free(self, expression: Expression) -> bool:
        numbers = {number for leaf in leaves(expression) for number in leaf.parameter[leaf.parameter >= 0]}
        return any(not self._candidates[number].declaration.fixed for number in numbers)

    def slots(self, numbers: np.ndarray) -> np.ndarray:
        unique, inverse = np.unique(numbers, return_inverse=True)
        slots = np.array([self._candidates[number].slot if number >= 0 else 0 for number in unique])
        return slots[inverse].reshape(numbers.shape).astype(np.int32)

    def parameters(self) -> tuple[Parameter, ...]:
        for declaration in self.declarations:
            if all(member.slot < 0 for member in declaration.members) and not len(self.problems):
                self.problems.note(
                    str(declaration.key), "it applies to nothing in this model, and is not estimated."
                )
        describing = {
            self._candidates[number]
            for declaration in self.declarations
            if declaration.is_random
            for expression in declaration.inputs.values()
            for leaf in leaves(expression)
            for number in leaf.parameter[leaf.parameter >= 0]
        }
        return tuple(self._parameter(each, each in describing) for each in self.used)

    def _parameter(self, candidate: Candidate, describes_random: bool) -> Parameter:
        declaration, start = candidate.declaration, candidate.start
        place = declaration.key
        lowest = max(domain.lower for domain in candidate.domains)
        highest = min(domain.upper for domain in candidate.domains)
        lower, upper = declaration.bounds or (lowest, highest)
        if lower < lowest - 1e-5 or upper > highest + 1e-5:
            expected = " and ".join(sorted(d.description for d in candidate.domains if d.lower > -math.inf))
            self.problems.add(str(place / "bounds"), f"found {[lower, upper]}, but this must be {expected}")
        lower, upper = max(lower, lowest), min(upper, highest)
        positive = lower > 0 or any(domain.positive for domain in candidate.domains)
        if declaration.prior is not None:
            # A density may be infinite or zero at the very ends of its support.
            least, most = declaration.prior.support()
            margin = _JUST_INSIDE * (most - least) if math.isfinite(most - least) else 0.0
            lower, upper = max(lower, least + margin), min(upper, most - margin)
            positive = positive or (least == 0 and most == math.inf)
        unbounded = lower == 0 and upper == math.inf and start > 0
        log = declaration.scale == "log" or (declaration.scale is None and (positive or unbounded))
        if math.isnan(start):
            self.problems.add(str(place / "start"), f"it gives no value for {candidate.name}")
        elif not lower <= start <= upper:
            self.problems.add(
                str(place / "start"), f"found {start:g}, but it must lie from {lower:g} to {upper:g}"
            )
        elif (log or positive) and start <= 0:
            self.problems.add(str(place / "start"), f"found {start:g}, but it must be above 0")
        if log:
            lower = max(lower, 0.0)
        elif positive and lower == 0:
            lower = _JUST_INSIDE * start
        return Parameter(
            name=candidate.name,
            start=start,
            lower=lower,
            upper=upper,
            log_scale=log,
            phase=declaration.phase,
            fixed=declaration.fixed,
            prior=declaration.prior,
            deviations=declaration.name if declaration.deviations else None,
            year=int(candidate.labels[YEAR]) if YEAR in candidate.labels else None,
            path=place.path,
            log_uniform=declaration.log_uniform,
            added=candidate.is_added,
            random=declaration.is_random,
            describes_random=describes_random and not declaration.is_random,
        )
