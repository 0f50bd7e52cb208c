"""Collecting the data of a sampling design from a run of the population."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from instar.model import arrays as xp
from instar.model.engine import Run
from instar.model.grid import SEASON
from instar.model.history import History
from instar.model.observations import measures
from instar.model.observations.dataset import Term
from instar.model.observations.measures import ByLength, Measure
from instar.model.quantities.nodes import evaluate
from instar.studies.observing.data import Catches, Data, Index, Tags, Total
from instar.studies.observing.design import Design
from instar.studies.observing.kinds import Seen
from instar.studies.random_inputs import stream


class Sampler:
    """Collects one replicate's data into `data`.

    A year's random numbers depend only on the seed, the sample's name and the year.
    """

    def __init__(
        self,
        design: Design,
        run: Run,
        catchability: Mapping[str, np.ndarray],
        seed: np.random.SeedSequence | None,
    ) -> None:
        self._design, self._run, self._catchability, self._seed = design, run, catchability, seed
        years, _, areas, _, _ = design.grid.shape
        self._measures: dict[str, Measure] = {}
        self._increments: dict[str, list[np.ndarray]] = {}
        self._keys: dict[str, np.ndarray] = {}
        samples = {}
        for name, plan in design.plans.items():
            internal = design.internal(name)
            self._measures[name] = evaluate(run.engine.derived.declared[internal].measure, run.values)
            if plan.through_key and (lengths := run.lengths()) is not None:
                self._keys[name] = lengths.key(plan.edges)
            classes = len(plan.edges) - 1
            sample = plan.settings.empty((years, len(plan.seasons), areas, len(plan.groups), classes))
            samples[name] = Total(**vars(sample)) if isinstance(sample, Index) and plan.adds_up else sample
            if isinstance(sample, Tags):
                details = run.term(internal).details(run.history)
                self._increments[name] = [
                    details[each].reshape(-1, *sample.count.shape[1:]) for each in ("predicted", "sd")
                ]
        catches = {
            name: Catches(*np.zeros((2, years, len(each), areas))) for name, each in design.fleets.items()
        }
        self.data = Data(catches, samples, {})

    def collect(self, history: History) -> Data:
        """Add the catches, and the samples of the design."""
        for name, seasons in self._design.fleets.items():
            caught = history.caught(name, history.rates.fleets[name].catch_part, seasons)
            weight = caught * xp.along(history.rates.weight, SEASON, seasons)
            self.data.catches[name].numbers[:] = caught.sum((3, 4))
            self.data.catches[name].weight[:] = weight.sum((3, 4))
        for name, plan in self._design.plans.items():
            measure, seed = self._measures[name], self._seed if plan.settings.error else None
            animals = catch = plan.members @ measure(history)
            if plan.through_key:
                animals = plan.members @ ByLength(measure, self._keys[name])(history)
            if measure.at != "catch" and not plan.adds_up:
                catch = plan.members @ replace(measure, at="catch")(history)
            q = None if measure.at == "catch" else self._catchability.get(measure.fleet or "")
            for year in np.flatnonzero(plan.amount.any(1)).tolist():
                random = None if seed is None else stream(seed, "sample", name, year)
                growth = min(int(np.searchsorted(plan.growth_years, year)), len(plan.growth_years) - 1)
                mean_and_sd: Any = tuple(each[growth] for each in self._increments.get(name, ())) or None
                factor = np.ones(1) if q is None else q[year].ravel()
                seen = Seen(animals[year], catch[year], plan.amount[year], factor, mean_and_sd)
                plan.settings.collect(self.data.samples[name], (random, year), seen)
        return self.data

    def collect_own(self, names: list[str]) -> Data:
        """Add observations for the operating model's own data sets, from their likelihoods."""
        for name in names:
            term, history = self._run.term(name), self._run.history
            random = None if self._seed is None else stream(self._seed, "own", name)
            values = term.predicted(history) if random is None else term.sample(random, history)
            self.data.own[name] = values * self._catchability_of(term)
        return self.data

    def _catchability_of(self, term: Term) -> np.ndarray | float:
        """For each row of an index, its fleet's random catchability, weighted by what is seen in each area."""
        basis = getattr(term, "basis", None)
        if not isinstance(basis, measures.Total) or basis.measure.at == "catch":
            return 1.0
        if (q := self._catchability.get(basis.measure.fleet or "")) is None:
            return 1.0
        factor = q if basis.measure.factor is None else q * basis.measure.factor
        varied = replace(basis, measure=replace(basis.measure, factor=factor))
        return xp.ratio(varied(self._run.history), basis(self._run.history))
