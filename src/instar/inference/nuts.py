"""One transition of the No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial draws (Betancourt 2017).

Where the posterior narrows, a step is taken in parts, as in the within-orbit adaptive sampler of Bou-Rabee,
Carpenter, Kleppe and Liu (2025). Otherwise a chain would seldom enter such a place, and would then stick there.

The libraries' samplers keep their loop inside XLA, where a native gradient cannot be called. The metric is the
identity, since `Geometry` has already put the parameters on their scale.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array

LogDensity = Callable[[Array], tuple[tuple[Array, Array], Array]]
"""From a position to ((its log density, any numbers to carry with it), its gradient)."""
_MOST_ERROR = 10.0
"""A step that changes the energy by more is taken in parts.

With a limit of 1 or 2, so many paths could not be retraced in a posterior's tails that chains stuck there.
"""
_MOST_PARTS = 16
_DIVERGENCE = 1000.0
"""A rise in energy that shows that even those are too long."""


_STEP, _ENERGY, _LOG_DENSITY, _VECTORS = range(4)


def state_length(count: int, carried: int) -> int:
    return _VECTORS + 3 * count + carried


class State:
    """One row of `numbers`, so that a whole step is one compiled call.

    They are a step's length, the energy and the log density; then the position, momentum and gradient; and then
    whatever is carried.
    """

    __slots__ = ("_count", "energy", "momentum", "numbers")

    def __init__(self, numbers: np.ndarray, count: int) -> None:
        self.numbers, self._count = numbers, count
        self.momentum = numbers[_VECTORS + count : _VECTORS + 2 * count]
        energy = numbers.item(_ENERGY)
        self.energy = energy if math.isfinite(energy) else math.inf

    @property
    def log_density(self) -> float:
        return self.numbers.item(_LOG_DENSITY)

    @property
    def position(self) -> np.ndarray:
        return self.numbers[_VECTORS : _VECTORS + self._count]

    @property
    def gradient(self) -> np.ndarray:
        return self.numbers[_VECTORS + 2 * self._count : _VECTORS + 3 * self._count]

    @property
    def carried(self) -> np.ndarray:
        return self.numbers[_VECTORS + 3 * self._count :]

    def with_momentum(self, momentum: np.ndarray) -> "State":
        numbers = self.numbers.copy()
        numbers[_ENERGY] = momentum.dot(momentum) / 2 - self.log_density
        state = State(numbers, self._count)
        state.momentum[:] = momentum
        return state


def leapfrog(log_density: LogDensity, numbers: Array, count: int) -> Array:
    """From the numbers of a `State` to those one step on."""
    step = numbers[_STEP]
    position, momentum, gradient = numbers[_VECTORS : _VECTORS + 3 * count].reshape(3, count)
    momentum = momentum + step / 2 * gradient
    position = position + step * momentum
    (density, carried), gradient = log_density(position)
    momentum = momentum + step / 2 * gradient
    energy = (momentum * momentum).sum() / 2 - density
    return xp.concatenate([xp.stack([step, energy, density]), position, momentum, gradient, carried])


@dataclass(frozen=True)
class Dynamics:
    """`leapfrog` for one density, of `count` coordinates and with some numbers `carried`."""

    leapfrog: Callable[[np.ndarray], Any]
    count: int
    carried: int

    def after(self, state: State, step: float) -> State:
        state.numbers[_STEP] = step
        return State(np.asarray(self.leapfrog(state.numbers)), self.count)

    def at(self, position: np.ndarray) -> State:
        """The state there, at rest."""
        state = State(np.zeros(state_length(self.count, self.carried)), self.count)
        state.position[:] = position
        return self.after(state, 0.0)


def _keeps_energy(before: State, after: State) -> bool:
    return abs(after.energy - before.energy) <= _MOST_ERROR


class _Path(NamedTuple):
    """Consecutive states, from `first` to `last` in the order that they were made. One of them is `drawn`."""

    first: State
    last: State
    drawn: State
    log_weight: float
    momentum: np.ndarray

    def reversed(self) -> "_Path":
        return _Path(self.last, self.first, self.drawn, self.log_weight, self.momentum)


def _turns(one: State, other: State, momentum: np.ndarray) -> bool:
    return not (one.momentum.dot(momentum) > 0 and other.momentum.dot(momentum) > 0)


def _turns_if_joined(earlier: _Path, later: _Path, momentum: np.ndarray) -> bool:
    """As a whole, or either with the nearest state of the other, which catches a turn at their join."""
    if _turns(earlier.first, later.last, momentum):
        return True
    return earlier.first is not earlier.last and (
        _turns(earlier.first, later.first, earlier.momentum + later.first.momentum)
        or _turns(earlier.last, later.last, earlier.last.momentum + later.momentum)
    )


def _log_of_sum(one: float, other: float) -> float:
    """From two logarithms. NumPy's own takes ten times as long for a single pair."""
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))


@dataclass
class Transition:
    """After `draw`, its attributes say how that went."""

    dynamics: Dynamics
    step_size: float
    random: np.random.Generator
    steps: int = 0
    diverged: bool = False
    _accepted: float = 0.0
    _first_energy: float = 0.0

    @property
    def acceptance(self) -> float:
        return self._accepted / self.steps

    def _leapfrog(self, state: State, step: float, parts: int) -> State:
        step /= parts
        for _ in range(parts):
            state = self.dynamics.after(state, step)
            if state.energy == math.inf:
                break
        return state

    def _in_fewest_parts(self, state: State, step: float, most: int) -> tuple[State, int]:
        """The end of a step, in the fewest parts that keep the energy or else in `most`; and their number."""
        parts, after = 1, self._leapfrog(state, step, 1)
        while parts < most and not _keeps_energy(state, after):
            parts *= 2
            after = self._leapfrog(state, step, parts)
        return after, parts

    def _step(self, state: State, step: float) -> _Path | None:
        after, parts = self._in_fewest_parts(state, step, _MOST_PARTS)
        log_weight = self._first_energy - after.energy
        self.steps, self.diverged = self.steps + 1, not log_weight > -_DIVERGENCE
        if self.diverged:
            return None
        # If the way back would take fewer parts it would lead elsewhere, so the path must end here.
        if parts > 1 and _keeps_energy(after, self._in_fewest_parts(after, -step, parts // 2)[0]):
            return None
        self._accepted += math.exp(min(log_weight, 0.0))
        return _Path(after, after, after, log_weight, after.momentum)

    def _path(self, state: State, step: float, doublings: int) -> _Path | None:
        """2^doublings steps on from a state; None if they diverge, turn back or cannot be retraced."""
        if not doublings:
            return self._step(state, step)
        earlier = self._path(state, step, doublings - 1)
        later = earlier and self._path(earlier.last, step, doublings - 1)
        if earlier is None or later is None:
            return None
        momentum = earlier.momentum + later.momentum
        if _turns_if_joined(earlier, later, momentum):
            return None
        log_weight = _log_of_sum(earlier.log_weight, later.log_weight)
        takes_later = self.random.random() < math.exp(later.log_weight - log_weight)
        return _Path(
            earlier.first, later.last, (later if takes_later else earlier).drawn, log_weight, momentum
        )

    def draw(self, state: State, most_doublings: int) -> State:
        start = state.with_momentum(self.random.standard_normal(self.dynamics.count))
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
            momentum, log_weight = (
                path.momentum + more.momentum,
                _log_of_sum(path.log_weight, more.log_weight),
            )
            turned = _turns_if_joined(path, more, momentum)
            path = _Path(path.first, more.last, (more if takes_new else path).drawn, log_weight, momentum)
            if turned:
                break
        return path.drawn
