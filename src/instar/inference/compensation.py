"""Fishing rates that move with the other parameters, so that the sampler can change those and keep the catches.

Where catches are known well and rates are estimated, the posterior is a narrow ridge: the fewer animals there are,
or the fewer that the gear selects, the higher the rate must be. The ridge curves too sharply to follow. So the
model is first run with the rates of the mode, and the rates are shifted by what would put its catches right.

The shift does not depend on the rates themselves. It is therefore a shear, whose Jacobian is 1, and how well it
fits the ridge bears only on speed.
"""

import numpy as np

from instar.inference.objective import compiled_runs
from instar.inference.optimise import Space, jacobian
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.engine import Engine, Run
from instar.model.observations.measures import Total
from instar.model.observations.series import Series
from instar.model.quantities.nodes import slots_of

_LEAST_SHARE = 1e-12
"""Of a catch at the mode. It keeps the logarithm finite where the gear selects nothing."""


def _predicted(run: Run, names: tuple[str, ...]) -> Array:
    return xp.concatenate([run.term(name).predicted(run.history) for name in names])


def _log_ratios(catches: Array, at_mode: Array) -> Array:
    return xp.log(xp.ratio(catches, at_mode) + _LEAST_SHARE)


@pytree
class Compensation:
    """What to add to the free parameters, given theta.

    Attributes:
        names, at_mode: The sets of catch data, and their predictions at the `mode`.
        is_rate: By entry of theta, whether it is one of those that are shifted.
        response: How far each of those moves for a change in the logarithm of each catch.
        source: For each free parameter, its row of `response`; or the last, which is of zeros.
    """

    names: tuple[str, ...] = static()
    at_mode: Array
    mode: Array
    is_rate: Array
    response: Array
    source: Array

    def __call__(self, engine: Engine, theta: Array) -> Array:
        catches = _predicted(engine.run(xp.where(self.is_rate, self.mode, theta)), self.names)
        return xp.take((self.response * _log_ratios(catches, self.at_mode)).sum(-1), self.source)


def _rates_behind_catches(engine: Engine) -> dict[str, set[int]]:
    """For each set of catch data whose fleet has an estimated rate, the parameters of that rate."""
    found = {}
    for name, term in sorted(engine.data.items()):
        if isinstance(term, Series) and isinstance(term.basis, Total) and term.basis.measure.at == "catch":
            found[name] = slots_of(engine.rates.fleets[str(term.basis.measure.fleet)].rate)
    return {name: slots for name, slots in found.items() if slots}


def compensation_at(
    engine: Engine, mode: np.ndarray, space: Space, hessian: np.ndarray
) -> Compensation | None:
    """None if there are no such rates, or nothing else. The `hessian` is positive definite, and of the free parameters."""
    rates = _rates_behind_catches(engine)
    is_rate = space.free & np.isin(np.arange(len(mode)), [slot for each in rates.values() for slot in each])
    moved, names = is_rate[space.free], tuple(rates)
    if moved.all() or not moved.any():
        return None
    run_at = compiled_runs(engine)
    run = run_at(mode)
    at_mode = _predicted(run, names)

    def log_ratios(theta: np.ndarray) -> np.ndarray:
        return _log_ratios(_predicted(run_at(theta), names), at_mode)

    # The shift is one Newton step of the rates, against the pull of catches that are predicted wrongly.
    slopes = jacobian(log_ratios, mode, space.with_free(is_rate), log_ratios(mode), central=False)[:, is_rate]
    precision = np.concatenate([run.term(name).precision(run.history) for name in names])  # type: ignore[attr-defined]
    response = -np.linalg.solve(hessian[np.ix_(moved, moved)], slopes.T * precision)
    if not np.isfinite(response).all():
        return None
    source = np.where(moved, np.cumsum(moved) - 1, moved.sum())
    return Compensation(names, at_mode, mode, is_rate, np.pad(response, ((0, 1), (0, 0))), source)
