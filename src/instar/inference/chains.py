"""Chains of the No-U-Turn sampler, with warm-up and checkpoints.

Chains advance in short blocks and meet after each, to pool what warm-up has learnt and to be saved. A draw's
random numbers depend only on the seed, the chain and the iteration, so neither the number of workers nor
an interruption changes the result.
"""

import io
import logging
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from instar.inference.mode import Progress
from instar.inference.nuts import Transition
from instar.inference.objective import Objective
from instar.inference.posterior import Geometry, geometry_at
from instar.inference.skew import Skew
from instar.inputs.problems import refuse
from instar.model import trees
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine
from instar.model.model import Model
from instar.parallel.controls import OutOfTime, current_reuse, time_limit
from instar.parallel.workers import Mapper, cores, processes, worth_starting
from instar.results.swap import write_durably

FORMAT = 2
MOST_DOUBLINGS = 10
STATISTICS = ("lp", "acceptance_rate", "diverging", "energy", "n_steps", "step_size")
LEAST_DRAWS = 10
_BLOCK = 25
FIRST_LOOK = 500
"""The draws at which chains with no set length are first judged. Fewer could look mixed by chance."""
_BETWEEN_LOOKS = 250
"""It is longer for long chains, which take longer to judge."""
_USUAL_STEPS = 15
"""Gradients in a draw, for judging beforehand how long the chains will take."""
_METRIC_UPDATES = (0.2, 0.4, 0.7)
"""When the metric is updated, as shares of the warm-up."""
_SAVE_SECONDS = _PROGRESS_SECONDS = 3.0

_log = logging.getLogger("instar")


@dataclass(frozen=True)
class Design:
    chains: int
    warmup: int
    draws: int
    seed: int
    target_acceptance: float


def _log_density(tree: tuple[Engine, Geometry], z: Array) -> Array:
    """Its gradient, followed by its value."""
    import jax
    import jax.numpy as jnp

    engine, geometry = tree

    def value(z: Array) -> Array:
        y, of_skew = geometry.unbounded(z)
        theta, of_bounds = geometry.bent(y)
        return of_skew + of_bounds - engine.objective(theta)

    density, gradient = jax.value_and_grad(value)(z)
    return jnp.append(gradient, density)


@dataclass
class Record:
    """All that is needed to carry on. Arrays have axes (chain, iteration, ...); iteration 0 is the start."""

    geometry: Geometry
    done: int
    positions: np.ndarray
    """y, the free parameters on their scale without bounds."""
    gradients: np.ndarray
    """Of the log density with respect to y, during warm-up."""
    statistics: np.ndarray
    state: np.ndarray
    """Each chain's z, gradient and log density."""
    log_step: np.ndarray

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {f"geometry_{i}": each for i, each in enumerate(trees.leaves(self.geometry))}
        arrays |= {name: each for name, each in vars(self).items() if name != "geometry"}
        arrays |= {name: arrays[name][:, : self.done + 1] for name in ("positions", "statistics")}
        buffer, unfinished = io.BytesIO(), path.with_suffix(".partial")
        np.savez(buffer, allow_pickle=False, format=FORMAT, **arrays)
        write_durably(unfinished, buffer.getvalue())
        unfinished.replace(path)

    @classmethod
    def load(cls, path: Path) -> "Record | None":
        """The saved record, or None if there is none that can be used."""
        try:
            with np.load(path, allow_pickle=False) as saved:
                if saved["format"] != FORMAT:
                    return None
                count, parts = (
                    len(fields(Geometry)) - 1,
                    [saved[name] for name in saved if name.startswith("geometry_")],
                )
                geometry = Geometry(*parts[:count], Skew(*parts[count:]))  # type: ignore[call-arg]
                return cls(geometry, int(saved["done"]), *(saved[each.name] for each in fields(cls)[2:]))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def make_room(self, iterations: int) -> None:
        more = ((0, 0), (0, max(iterations + 1 - self.positions.shape[1], 0)), (0, 0))
        self.positions, self.statistics = np.pad(self.positions, more), np.pad(self.statistics, more)


def _state(geometry: Geometry, objective: Objective, y: np.ndarray) -> np.ndarray:
    cost, gradient = geometry.cost(objective, y)
    z, pull = geometry.whitened(y, -gradient)
    return np.r_[z, pull, geometry.unbounded(z)[1] - cost]


def _started(model: Model, theta: np.ndarray, objective: Objective, design: Design) -> Record:
    geometry = geometry_at(objective, model.parameters, theta)
    count, starts = len(geometry.centre), []
    least = geometry.cost(objective, geometry.centre)[0]
    for chain in range(design.chains):
        # Wider than the posterior, so that R-hat means something; but not up a wall.
        z = 1.5 * np.random.default_rng([design.seed, chain]).standard_normal(count)
        for shrunk in 0.7 ** np.arange(40):
            cost, gradient = geometry.cost(objective, y := geometry.unbounded(shrunk * z)[0])
            if cost - least < 20 + 3 * count and np.isfinite(gradient).all():
                break
        else:
            raise refuse(model.name, "the objective is not finite near the fit, so there is nowhere to start")
        starts.append(y)
    return Record(
        geometry,
        done=0,
        positions=np.array(starts)[:, None],
        gradients=np.zeros((design.chains, design.warmup + 1, count)),
        statistics=np.zeros((design.chains, 1, len(STATISTICS))),
        state=np.array([_state(geometry, objective, y) for y in starts]),
        log_step=np.full(design.chains, np.log(0.5 * count**-0.25)),
    )


def _metric_updates(design: Design) -> list[int]:
    return sorted({round(share * design.warmup) for share in _METRIC_UPDATES})


def _advance(
    engine: Engine,
    geometry: Geometry,
    design: Design,
    iterations: range,
    start: tuple[int, np.ndarray, float],
) -> tuple[np.ndarray, float]:
    """For each transition of one chain, its z, gradient and `STATISTICS`; and the log of its step size after them."""
    chain, state, log_step = start
    count, results = len(geometry.centre), []
    compiled = Compiled(_log_density, (engine, geometry), count)

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        found = np.asarray(compiled(z))
        return float(found[-1]), found[:-1]

    now = state[:count], state[count:-1], float(state[-1])
    for iteration in iterations:
        transition = Transition(
            log_density, np.exp(log_step), np.random.default_rng([design.seed, chain, iteration])
        )
        with np.errstate(all="ignore"):
            drawn = transition.draw(*now, MOST_DOUBLINGS)
        now, acceptance = drawn[:3], transition.acceptance
        statistics = acceptance, transition.diverged, drawn.energy, transition.steps, transition.step_size
        results.append(np.hstack([*now, statistics]))
        if iteration <= design.warmup:
            # Robbins-Monro steps towards the target, with a gain that starts afresh with each new metric.
            since = iteration - max((each for each in _metric_updates(design) if each < iteration), default=0)
            log_step += (acceptance - design.target_acceptance) / (since + 2) ** 0.6
    return np.array(results), log_step


def _block(engine: Engine, objective: Objective, record: Record, design: Design, mapper: Mapper) -> None:
    """Advance every chain a little."""
    geometry, warmup, updates = record.geometry, design.warmup, _metric_updates(design)
    ends = [record.done + _BLOCK, *updates, warmup, warmup + design.draws]
    until = min(each for each in ends if each > record.done)
    advance = partial(_advance, engine, geometry, design, range(record.done + 1, until + 1))
    starts = list(zip(range(design.chains), record.state, record.log_step, strict=True))
    results, record.log_step = map(np.array, zip(*mapper(advance, starts), strict=True))
    with time_limit(None):  # A record that is half brought up to date could not be saved.
        _take_in(results, until, objective, record, design)


def _take_in(results: np.ndarray, until: int, objective: Objective, record: Record, design: Design) -> None:
    """Add a block to the record, and adapt the sampler if it is time to."""
    geometry, warmup, updates = record.geometry, design.warmup, _metric_updates(design)
    now, count = slice(record.done + 1, until + 1), len(geometry.centre)
    record.positions[:, now], gradients = geometry.unwhitened(
        results[..., :count], results[..., count : 2 * count]
    )
    record.statistics[:, now] = results[..., 2 * count :]
    record.state, record.done = results[:, -1, : 2 * count + 1], until
    if until <= warmup:
        record.gradients[:, now] = gradients
    if until in updates:
        recent = (each[:, until // 3 : until + 1] for each in (record.positions, record.gradients))
        record.geometry = geometry.adapted(*(np.concatenate(each) for each in recent))
        record.state = np.array([_state(record.geometry, objective, y) for y in record.positions[:, until]])
    if until == warmup:
        record.log_step[:] = np.log(record.statistics[:, (updates[-1] + warmup) // 2 : warmup + 1, -1]).mean()


def _worker_count(objective: Objective, theta: np.ndarray, chains: int, iterations: int) -> int:
    """One for each core, unless the chains would be done before workers had started."""
    timings = []
    for _ in range(5):
        started = time.perf_counter()
        objective(theta)
        timings.append(time.perf_counter() - started)
    workers = min(cores(), chains)
    return workers if worth_starting(workers, min(timings) * _USUAL_STEPS * iterations * chains) else 1


def _run_blocks(
    advance: Callable[[], None], record: Record, design: Design, checkpoint: Path | None, say: Progress
) -> None:
    total = design.warmup + design.draws
    saved = told = time.monotonic()
    first: tuple[float, int] | None = None
    while record.done < total:
        advance()
        now, finished = time.monotonic(), record.done == total
        if checkpoint and (finished or now - saved > _SAVE_SECONDS):
            record.save(checkpoint)
            # A large record is saved less often, so that saving stays a small part of the time.
            saved = now + 30 * (time.monotonic() - now)
        if first is None:  # The first block includes compiling, so it says little of the pace.
            first = now, record.done
        elif finished or now - told > _PROGRESS_SECONDS:
            left, told = (now - first[0]) / (record.done - first[1]) * (total - record.done), now
            stage = "Warming up" if record.done <= design.warmup else "Sampling"
            say(f"{stage}: {record.done} of {total} iterations in each chain, about {left:.0f} s to go")


def _saved_record(checkpoint: Path | None) -> Record | None:
    if checkpoint is None or current_reuse().fresh:
        return None
    record = Record.load(checkpoint)
    if record is None and checkpoint.exists():
        _log.warning("The chains saved in %s are damaged, so they start again.", checkpoint)
    elif record is None and any(checkpoint.parent.glob("*.npz")):
        _log.warning(
            "The chains saved in %s are of another model, settings or version, so they are not used.",
            checkpoint.parent,
        )
    return record


class Chains(NamedTuple):
    """`theta` has axes (chain, draw, parameter). `resumed` counts iterations, and `wanted` each chain's draws."""

    theta: np.ndarray
    statistics: dict[str, np.ndarray]
    resumed: int
    wanted: int


def _kept(model: Model, record: Record, design: Design) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    kept, parameters = (
        slice(design.warmup + 1, min(record.done, design.warmup + design.draws) + 1),
        model.parameters,
    )
    draws = np.array([record.geometry.bent(chain[kept])[0] for chain in record.positions])
    statistics = dict(zip(STATISTICS, np.moveaxis(record.statistics[:, kept], -1, 0), strict=True))
    statistics |= {"diverging": statistics["diverging"] > 0, "n_steps": statistics["n_steps"].astype(int)}
    return np.clip(draws, parameters.lower, parameters.upper), statistics


def _looks(most: int) -> Iterator[int]:
    draws = FIRST_LOOK
    while draws < most:
        yield draws
        draws += _BETWEEN_LOOKS * max(draws // 1000, 1)


def run_chains(
    model: Model,
    theta: np.ndarray,
    design: Design,
    checkpoint: Path | None,
    workers: int | None,
    say: Progress,
    are_enough: Callable[[np.ndarray], bool] | None = None,
) -> Chains:
    """At a command's time limit, the draws are those made so far, if there are enough to sum up.

    Args:
        are_enough: Of the draws so far. If given, it is asked now and then, and `design.draws` is the most.
    """
    objective, goals = Objective(model.engine), [design.draws]
    if are_enough is not None:
        goals = [*_looks(design.draws), design.draws]
    record, total = _saved_record(checkpoint), design.warmup + design.draws
    resumed = 0 if record is None else min(record.done, total)
    say(f"Resuming after {resumed} iterations" if resumed else "Preparing the sampler")
    record = record or _started(model, theta, objective, design)
    likely = design.warmup + goals[min(2, len(goals) - 1)] - record.done
    workers = workers or _worker_count(objective, theta, design.chains, likely)
    try:
        with processes(min(workers, design.chains)) as mapper:
            for goal in goals:
                design, total = replace(design, draws=goal), design.warmup + goal
                record.make_room(total)
                advance = partial(_block, model.engine, objective, record, design, mapper)
                _run_blocks(advance, record, design, checkpoint, say)
                if are_enough is not None and are_enough(_kept(model, record, design)[0]):
                    break
    except OutOfTime:
        if checkpoint:
            record.save(checkpoint)
        if record.done < design.warmup + LEAST_DRAWS:
            raise
    return Chains(*_kept(model, record, design), min(resumed, total), design.draws)
