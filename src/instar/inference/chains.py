"""Chains of the No-U-Turn sampler, with warm-up and checkpoints.

Chains advance in short blocks and meet after each, to pool what warm-up has learnt and to be saved. A draw's
random numbers depend only on the seed, the chain and the iteration, so neither the number of workers nor
an interruption changes the result.
"""

import io
import logging
import math
import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from instar.inference.geometry import Geometry
from instar.inference.mode import Progress
from instar.inference.nuts import Dynamics, Transition
from instar.inference.objective import Objective
from instar.inference.posterior import Posterior, dynamics, first_geometry, posterior_at
from instar.inputs.problems import refuse
from instar.model import trees
from instar.model.model import Model
from instar.parallel.controls import OutOfTime, current_reuse, time_limit
from instar.parallel.workers import Mapper, cores, processes, worth_starting
from instar.results.swap import write_durably

FORMAT = 3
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
_CAREFUL_EVERY = 8
"""One draw in this many takes half steps.

Where whole steps are only just too long, few paths can be retraced, and a chain stuck for hundreds of draws.
"""
_SAVE_SECONDS = _PROGRESS_SECONDS = 3.0

_log = logging.getLogger("instar")


@dataclass(frozen=True)
class Design:
    chains: int
    warmup: int
    draws: int
    seed: int
    target_acceptance: float


@dataclass
class Record:
    """All that is needed to carry on. Arrays have axes (chain, iteration, ...); iteration 0 is the start."""

    posterior: Posterior
    geometry: Geometry
    done: int
    theta: np.ndarray
    statistics: np.ndarray
    positions: np.ndarray
    """y, during warm-up."""
    gradients: np.ndarray
    """Of the log density with respect to y, during warm-up."""
    latest: np.ndarray
    """Each chain's z."""
    log_step: np.ndarray

    def save(self, path: Path) -> None:
        scales = trees.leaves((self.posterior.bounds, self.posterior.compensation, self.geometry))
        arrays = {f"scale_{i}": each for i, each in enumerate(scales)}
        arrays |= {each.name: getattr(self, each.name) for each in fields(self)[2:]}
        arrays |= {name: arrays[name][:, : self.done + 1] for name in ("theta", "statistics")}
        buffer, unfinished = io.BytesIO(), path.with_suffix(".partial")
        np.savez(buffer, allow_pickle=False, format=FORMAT, **arrays)
        write_durably(unfinished, buffer.getvalue())
        unfinished.replace(path)

    @classmethod
    def load(cls, path: Path, like: Posterior) -> "Record | None":
        """The saved record, or None if there is none that can be used. `like` is of the same model."""
        geometry = Geometry.unskewed(np.ones(1), np.eye(1))
        leaves, structure = trees.flatten((like.bounds, like.compensation, geometry))
        try:
            with np.load(path, allow_pickle=False) as saved:
                scales = [saved[name] for name in saved if name.startswith("scale_")]
                if saved["format"] != FORMAT or len(scales) != len(leaves):
                    return None
                bounds, compensation, geometry = trees.unflatten(structure, scales)
                arrays = (saved[each.name] for each in fields(cls)[3:])
                return cls(
                    Posterior(like.engine, bounds, compensation), geometry, int(saved["done"]), *arrays
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def make_room(self, iterations: int) -> None:
        more = ((0, 0), (0, max(iterations + 1 - self.theta.shape[1], 0)), (0, 0))
        self.theta, self.statistics = np.pad(self.theta, more), np.pad(self.statistics, more)


def _started(model: Model, mode: np.ndarray, posterior: Posterior, design: Design) -> Record:
    geometry = first_geometry(posterior, model.parameters, mode)
    count, motion, starts = len(geometry.centre), dynamics(posterior, geometry), []
    highest = motion.at(np.zeros(count)).log_density
    for chain in range(design.chains):
        # Wider than the posterior, so that R-hat means something; but not up a wall.
        z = 1.5 * np.random.default_rng([design.seed, chain]).standard_normal(count)
        for shrunk in 0.7 ** np.arange(40):
            state = motion.at(shrunk * z)
            if highest - state.log_density < 20 + 3 * count and np.isfinite(state.gradient).all():
                break
        else:
            raise refuse(model.name, "the objective is not finite near the fit, so there is nowhere to start")
        starts.append(state)
    return Record(
        posterior,
        geometry,
        done=0,
        theta=np.array([each.carried for each in starts])[:, None],
        statistics=np.zeros((design.chains, 1, len(STATISTICS))),
        positions=np.zeros((design.chains, design.warmup + 1, count)),
        gradients=np.zeros((design.chains, design.warmup + 1, count)),
        latest=np.array([each.position for each in starts]),
        log_step=np.full(design.chains, np.log(0.5 * count**-0.25)),
    )


def _metric_updates(design: Design) -> list[int]:
    return sorted({round(share * design.warmup) for share in _METRIC_UPDATES})


class _Moves(NamedTuple):
    """Each transition's z, the gradient there, theta and `STATISTICS`; and the log of the step size after them."""

    positions: np.ndarray
    gradients: np.ndarray
    theta: np.ndarray
    statistics: np.ndarray
    log_step: np.ndarray


@dataclass(frozen=True)
class _Block:
    """Some iterations, to be run on any chain, here or in a worker."""

    posterior: Posterior
    geometry: Geometry
    design: Design
    iterations: range

    @cached_property
    def _dynamics(self) -> Dynamics:
        return dynamics(self.posterior, self.geometry)

    def __call__(self, start: tuple[int, np.ndarray, float]) -> _Moves:
        (chain, z, log_step), design = start, self.design
        state, rows = self._dynamics.at(z), []
        for iteration in self.iterations:
            random = np.random.default_rng([design.seed, chain, iteration])
            is_careful = iteration > design.warmup and iteration % _CAREFUL_EVERY == 0
            transition = Transition(self._dynamics, math.exp(log_step) / (2 if is_careful else 1), random)
            with np.errstate(all="ignore"):
                state = transition.draw(state, MOST_DOUBLINGS)
            acceptance, steps, size = transition.acceptance, transition.steps, transition.step_size
            statistics = state.log_density, acceptance, transition.diverged, state.energy, steps, size
            rows.append((state.position, state.gradient, state.carried, statistics))
            if iteration <= design.warmup:
                # Robbins-Monro steps towards the target, with a gain that starts afresh with each new metric.
                updated = max((each for each in _metric_updates(design) if each < iteration), default=0)
                log_step += (acceptance - design.target_acceptance) / (iteration - updated + 2) ** 0.6
        return _Moves._make([*map(np.array, zip(*rows, strict=True)), np.array(log_step)])


def _advance(record: Record, design: Design, mapper: Mapper) -> None:
    """Advance every chain a little."""
    ends = [record.done + _BLOCK, *_metric_updates(design), design.warmup, design.warmup + design.draws]
    until = min(each for each in ends if each > record.done)
    block = _Block(record.posterior, record.geometry, design, range(record.done + 1, until + 1))
    starts = list(zip(range(design.chains), record.latest, record.log_step, strict=True))
    moves = _Moves._make(map(np.array, zip(*mapper(block, starts), strict=True)))
    with time_limit(None):  # A record that is half brought up to date could not be saved.
        _take_in(moves, until, record, design)


def _take_in(moves: _Moves, until: int, record: Record, design: Design) -> None:
    """Add a block of all the chains to the record, and adapt the sampler if it is time to."""
    geometry, warmup, updates = record.geometry, design.warmup, _metric_updates(design)
    now = slice(record.done + 1, until + 1)
    record.theta[:, now], record.statistics[:, now] = moves.theta, moves.statistics
    record.latest, record.log_step, record.done = moves.positions[:, -1], moves.log_step, until
    if until <= updates[-1]:
        record.positions[:, now], record.gradients[:, now] = geometry.unwhitened(
            moves.positions, moves.gradients
        )
    if until in updates:
        recent = (each[:, until // 3 : until + 1] for each in (record.positions, record.gradients))
        record.geometry = geometry.adapted(*(np.concatenate(each) for each in recent))
        record.latest = record.geometry.whitened(record.positions[:, until])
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


def _saved_record(checkpoint: Path | None, like: Posterior) -> Record | None:
    if checkpoint is None or current_reuse().fresh:
        return None
    record = Record.load(checkpoint, like)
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
    statistics = dict(zip(STATISTICS, np.moveaxis(record.statistics[:, kept], -1, 0), strict=True))
    statistics |= {"diverging": statistics["diverging"] > 0, "n_steps": statistics["n_steps"].astype(int)}
    return np.clip(record.theta[:, kept], parameters.lower, parameters.upper), statistics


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
    posterior = posterior_at(objective, model.parameters, theta)
    record, total = _saved_record(checkpoint, posterior), design.warmup + design.draws
    resumed = 0 if record is None else min(record.done, total)
    say(f"Resuming after {resumed} iterations" if resumed else "Preparing the sampler")
    record = record or _started(model, theta, posterior, design)
    likely = design.warmup + goals[min(2, len(goals) - 1)] - record.done
    workers = workers or _worker_count(objective, theta, design.chains, likely)
    try:
        with processes(min(workers, design.chains)) as mapper:
            for goal in goals:
                design, total = replace(design, draws=goal), design.warmup + goal
                record.make_room(total)
                _run_blocks(partial(_advance, record, design, mapper), record, design, checkpoint, say)
                if are_enough is not None and are_enough(_kept(model, record, design)[0]):
                    break
    except OutOfTime:
        if checkpoint:
            record.save(checkpoint)
        if record.done < design.warmup + LEAST_DRAWS:
            raise
    return Chains(*_kept(model, record, design), min(resumed, total), design.draws)
