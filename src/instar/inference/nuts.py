"""One transition of the No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial draws (Betancourt 2017).

The libraries' samplers keep their loop inside XLA, where a native gradient cannot be called. The metric is the
identity, since `Geometry` has already put the parameters on their scale.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""With its gradient."""
_DIVERGENCE = 1000.0
"""A rise in energy that shows that the steps are too long."""


class State(NamedTuple):
    position: np.ndarray
    gradient: np.ndarray
    log_density: float
    momentum: np.ndarray

    @property
    def energy(self) -> float:
        energy = float(self.momentum @ self.momentum) / 2 - self.log_density
        return energy if math.isfinite(energy) else math.inf


class _Path(NamedTuple):
    """Consecutive states, from `first` to `last` in the order that they were made. One of them is `drawn`."""

    first: State
    last: State
    drawn: State
    log_weight: float
    momentum: np.ndarray

    def reversed(self) -> "_Path":
        return self._replace(first=self.last, last=self.first)


def _turns(one: State, other: State, momentum: np.ndarray) -> bool:
    return not (one.momentum @ momentum > 0 and other.momentum @ momentum > 0)


def _turns_if_joined(earlier: _Path, later: _Path) -> bool:
    """As a whole, or either with the nearest state of the other, which catches a turn at their join."""
    if _turns(earlier.first, later.last, earlier.momentum + later.momentum):
        return True
    return earlier.first is not earlier.last and (
        _turns(earlier.first, later.first, earlier.momentum + later.first.momentum)
        or _turns(earlier.last, later.last, earlier.last.momentum + later.momentum)
    )


def _joined(earlier: _Path, later: _Path, drawn: State) -> _Path:
    log_weight = float(np.logaddexp(earlier.log_weight, later.log_weight))
    return _Path(earlier.first, later.last, drawn, log_weight, earlier.momentum + later.momentum)


@dataclass
class Transition:
    """After `draw`, its attributes say how that went."""

    log_density: LogDensity
    step_size: float
    random: np.random.Generator
    steps: int = 0
    diverged: bool = False
    _accepted: float = 0.0
    _first_energy: float = 0.0

    @property
    def acceptance(self) -> float:
        return self._accepted / self.steps

    def _leapfrog(self, state: State, step: float) -> _Path | None:
        momentum = state.momentum + step / 2 * state.gradient
        position = state.position + step * momentum
        log_density, gradient = self.log_density(position)
        state = State(position, gradient, log_density, momentum + step / 2 * gradient)
        log_weight = self._first_energy - state.energy
        self.steps, self._accepted = self.steps + 1, self._accepted + math.exp(min(log_weight, 0.0))
        self.diverged = not log_weight > -_DIVERGENCE
        return None if self.diverged else _Path(state, state, state, log_weight, state.momentum)

    def _path(self, state: State, step: float, doublings: int) -> _Path | None:
        """2^doublings steps on from a state; None if they diverge or turn back anywhere."""
        if not doublings:
            return self._leapfrog(state, step)
        earlier = self._path(state, step, doublings - 1)
        later = earlier and self._path(earlier.last, step, doublings - 1)
        if earlier is None or later is None or _turns_if_joined(earlier, later):
            return None
        whole = _joined(earlier, later, earlier.drawn)
        takes_later = self.random.random() < math.exp(later.log_weight - whole.log_weight)
        return whole._replace(drawn=later.drawn) if takes_later else whole

    def draw(
        self, position: np.ndarray, gradient: np.ndarray, log_density: float, most_doublings: int
    ) -> State:
        start = State(position, gradient, log_density, self.random.standard_normal(len(position)))
        path, step, self._first_energy = (
            _Path(start, start, start, 0.0, start.momentum),
            self.step_size,
            start.energy,
        )
        for doublings in range(most_doublings):
            if self.random.random() < 0.5:
                path, step = path.reversed(), -step
            if (more := self._path(path.last, step, doublings)) is None:
                break
            # The new half is favoured, which moves the chain further and leaves its distribution as it is.
            takes_new = self.random.random() < math.exp(min(more.log_weight - path.log_weight, 0.0))
            turned, path = (
                _turns_if_joined(path, more),
                _joined(path, more, (more if takes_new else path).drawn),
            )
            if turned:
                break
        return path.drawn
