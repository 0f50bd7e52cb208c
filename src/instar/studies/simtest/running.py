"""Simulation tests: estimators applied to many data sets from an operating model (Punt 2003)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from instar.forecast.observing import Collected, catchability_of
from instar.inputs.documents import dump_toml
from instar.inputs.problems import InputError, InputWarning, Problems, refuse
from instar.model.settings import parse
from instar.parallel.checkpoints import fingerprint
from instar.parallel.job import RunReplicate
from instar.parallel.runner import run_replicates
from instar.results.entry_points import entry_point
from instar.results.folder import RESULTS_FILE
from instar.results.results import Results
from instar.studies.conditioning import OutOfReach
from instar.studies.estimators import ESTIMATORS
from instar.studies.estimators.estimator import Assessed, Estimator
from instar.studies.observing.data import Data
from instar.studies.observing.observer import Observer
from instar.studies.observing.reporting import Reporting
from instar.studies.operating_model import (
    OperatingModel,
    OperatingSettings,
    Truth,
    build_operating_model,
    shortfall,
)
from instar.studies.random_inputs import stream
from instar.studies.simtest.summary import Measures, Outline, SummarySettings, summarise
from instar.studies.study import (
    FORMAT,
    STUDY_FILE,
    Study,
    StudySettings,
    add_scenario_problems,
    choose,
    source_of_results,
)

StudyLike = str | PathLike[str] | Mapping[str, Any] | Results | Study

# Warm starts come from data of their own, which are no replicate's, whatever the seed.
_PILOT = np.random.SeedSequence(0, spawn_key=(0, 0))


class SimtestSettings(StudySettings):
    """A simulation test."""

    estimators: dict[str, Any] = Field(min_length=1, description="The methods to test, by name.")
    error: bool = Field(True, description="If false, all data are their expected values.")
    summary: Any = Field(default_factory=dict, description="What to report.")


def observe(
    operating: OperatingModel, truth: Truth, seed: np.random.SeedSequence | None, own: Sequence[str] = ()
) -> Data:
    """The samples of the design, and new observations for some of the model's own data sets; with no seed, exact."""
    design, history = operating.design, truth.history
    observer = Observer(
        design, Reporting(design, np.eye(len(design.grid.areas))), truth.run, truth.effects, seed
    )
    data = observer.record(observer.views(history), 0, len(design.grid.years))
    for name in own:
        term, exact = truth.run.term(name), name in design.exact
        values = (
            term.predicted(history)
            if seed is None or exact
            else term.sample(stream(seed, "own", name), history)
        )
        values = values * catchability_of(term, history, truth.effects.by_name("catchability"))
        data.own[name] = Collected(values, np.ones(len(values), dtype=bool), operating.own_data[name])
    return data


@dataclass(frozen=True, eq=False)
class Scenario:
    """One scenario, ready to run. `label` names its saved replicates, and changes whenever they would."""

    name: str
    label: str
    description: str
    operating: OperatingModel
    estimators: dict[str, Estimator]
    error: bool
    measures: Measures

    def data(self, truth: Truth, seed: np.random.SeedSequence) -> Data:
        wanted = sorted({name for each in self.estimators.values() for name in each.own_data})
        return observe(self.operating, truth, seed if self.error else None, wanted)

    def warm_up(self) -> None:
        try:
            truth = self.operating.draw(_PILOT)
        except OutOfReach:
            truth = self.operating.expected
        data = self.data(truth, _PILOT)
        for estimator in self.estimators.values():
            estimator.warm_up(data)

    def replicate(self, seed: np.random.SeedSequence) -> dict[str, Any]:
        """The truth by (year, area), and each estimator's results with its units on the first axis."""
        truth = self.operating.draw(seed)
        data, true = self.data(truth, seed), truth.series()
        kept = [name for name in self.measures.needed if name in true]
        arrays: dict[str, Any] = {f"truth/{name}": true[name] for name in kept}
        arrays["shortfall"] = shortfall(truth.history).max()
        known = self._true_parameters(truth)
        for number, estimator in enumerate(self.estimators.values()):
            found = [_attempt(estimator, data, unit) for unit in estimator.units]
            nothing = np.full(len(self.operating.grid.years), np.nan)
            own: dict[str, Any] = {
                f"series/{n}": [each.series.get(n, nothing) for each in found] for n in kept
            }
            own |= {
                name: [getattr(each, name) for each in found] for name in ("converged", "message", "attempts")
            }
            own |= {f"fitted/{name}": values for name, values in found[0].fitted.items()}
            if estimator.units[0].areas.all():
                pairs = found[0].parameters.items()
                own |= {f"parameter/{name}": [value, known[name]] for name, value in pairs if name in known}
            arrays |= {f"{number}/{name}": np.array(values) for name, values in own.items()}
        return arrays

    def _true_parameters(self, truth: Truth) -> dict[str, float]:
        """Scaling to a depletion changes recruitment behind its parameters' back, so it has none to compare."""
        operating = self.operating
        scaled = ("recruitment", "initial", "parameters") if operating.targets else ()
        pairs = zip(operating.parameters.each, truth.run.values, strict=True)
        return {each.name: float(value) for each, value in pairs if each.path[0] not in scaled}

    def outline(self) -> Outline:
        units = {name: each.units for name, each in self.estimators.items()}
        return Outline(self.name, self.label, self.description, self.operating.grid, units, self.measures)


def _attempt(estimator: Estimator, data: Data, unit: Any) -> Assessed:
    """One assessment that breaks down must not cost the others their replicate."""
    try:
        return estimator.estimate(data, unit)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        return Assessed({}, False, f"The fit broke down: {error}.")


@dataclass(frozen=True, eq=False)
class SimulationTest:
    """A checked study. It is also the job that workers are sent."""

    settings: SimtestSettings
    scenarios: list[Scenario]
    inputs: dict[str, str]
    notes: list[str]
    findings: list[dict[str, str]]
    folders: list[Path]
    """Of the saved results that it draws on."""

    def setup(self) -> RunReplicate:
        waiting = {scenario.label: scenario for scenario in self.scenarios}
        ready: dict[str, Scenario] = {}

        def run(label: str, number: int, seed: np.random.SeedSequence) -> dict[str, Any]:
            if label not in ready:
                waiting[label].warm_up()
                ready[label] = waiting[label]
            return ready[label].replicate(seed)

        return run

    def describe(self) -> dict[str, Any]:
        scenarios = [
            {
                "name": each.name,
                "description": each.description,
                "estimators": list(each.estimators),
                "fits": sum(len(estimator.units) for estimator in each.estimators.values()),
            }
            for each in self.scenarios
        ]
        fits = self.settings.replicates * sum(each["fits"] for each in scenarios)  # type: ignore[misc]
        return {
            "name": self.settings.name,
            "replicates": self.settings.replicates,
            "fits": fits,
            "scenarios": scenarios,
        }

    def run(
        self,
        *,
        replicates: int | None = None,
        seed: int | None = None,
        directory: str | PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Results:
        settings = self.settings
        seed = settings.seed if seed is None else seed
        finished = run_replicates(
            self,
            scenarios=[scenario.label for scenario in self.scenarios],
            replicates=settings.replicates if replicates is None else replicates,
            seed=seed,
            study="simtest",
            directory=directory,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
        summary, tables, arrays = summarise([scenario.outline() for scenario in self.scenarios], finished)
        summary |= {
            "seed": seed,
            "description": settings.description,
            "simulated": f"All data are simulated. {settings.assumed}".strip(),
            "notes": self.notes,
            "findings": self.findings,
        }
        return Results(settings.name, {"simtest": summary}, tables, arrays, self.inputs)


def _scenario(study: Study, name: str, chosen: Sequence[str] | None) -> Scenario:
    problems, root, document = Problems(), study.root, study.scenario(name)
    estimators: dict[str, Estimator] = {}
    with problems.collecting():
        settings = parse(SimtestSettings, document, root, problems)
        wanted = {n: raw for n, raw in settings.estimators.items() if chosen is None or n in chosen}
        parsed = {}
        for each, raw in wanted.items():
            with problems.collecting():
                parsed[each] = ESTIMATORS.parse(raw, root / "estimators" / each, problems)
        summary = parse(SummarySettings, settings.summary, root / "summary", problems)
        operating = build_operating_model(
            study,
            parse(OperatingSettings, settings.operating_model, root / "operating_model", problems),
            settings.sampling,
            problems,
        )
        for each, estimator in parsed.items():
            with problems.collecting():
                estimators[each] = estimator.build(study, operating, root / "estimators" / each)
        measures = summary.measures(operating.grid, list(operating.expected.series()), root / "summary")
    problems.raise_if_any()
    digests = [each.digest for each in estimators.values()]
    digest = fingerprint(operating.digest, wanted, digests, settings.error, measures.needed)
    own = study.document.get("scenarios", {}).get(name, {})
    description = own.get("description", "")
    return Scenario(
        name, f"{name} #{digest[:16]}", description, operating, estimators, settings.error, measures
    )


def _self_test(results: Results) -> Study:
    """Data simulated from a fit, in the shape of the real ones, and refitted by the same model."""
    document = {
        "format": FORMAT,
        "name": results.title,
        "description": "A self-test: the model is refitted to data that are simulated from its own estimates.",
        "operating_model": {"fit": "."},
        "estimators": {"self-test": {"type": "assessment", "fit": "."}},
    }
    study = Study(document)
    study.sources["fit", "."] = source_of_results(results, "fit", study.root)
    return study


def _read(source: StudyLike) -> tuple[Study, list[Path]]:
    if isinstance(source, Study):
        return source, []
    if isinstance(source, Results):
        return _self_test(source), []
    if not isinstance(source, Mapping):
        path = Path(source)
        folder = path.parent if path.name == RESULTS_FILE else path
        if (folder / RESULTS_FILE).is_file() and not (path / STUDY_FILE).is_file():
            from instar.results import load_results

            return _self_test(load_results(folder)), [folder]
    return Study.read(source).expecting("simtest"), []


def prepare(
    source: StudyLike, *, scenarios: Sequence[str] | None = None, estimators: Sequence[str] | None = None
) -> SimulationTest:
    """Read a study and check the chosen scenarios, raising every problem at once. Nothing is compiled."""
    (study, folders), problems = _read(source), Problems()
    ready, faults = [], {}
    with problems.collecting():
        settings = parse(SimtestSettings, study.document, study.root, problems)
        chosen = choose(estimators, list(settings.estimators), "estimator") if estimators else None
        for name in study.scenario_names(scenarios):
            try:
                ready.append(_scenario(study, name, chosen))
            except InputError as error:
                faults[name] = error
    add_scenario_problems(problems, faults)
    problems.raise_if_any()
    if not (ready := [scenario for scenario in ready if scenario.estimators]):
        raise refuse("", "none of the chosen scenarios has the chosen estimators")
    models, inputs = study.models(), {STUDY_FILE: dump_toml(study.document)}
    inputs |= {f"operating_model/{name}": text for name, text in models[0].files().items()}
    for number, each in enumerate(study.sources.values(), 1):
        inputs[f"model_{number}.toml"] = dump_toml(each.document)
    folders += [study.directory / name for kind, name in study.sources if kind != "model" and not folders]
    notes = [str(note) for note in (*problems.notes, *models[0].notes) if not isinstance(note, InputWarning)]
    for scenario in ready if estimators is None else ():
        used = {name for each in scenario.estimators.values() for name in each.samples}
        if unused := [
            name
            for name in (*scenario.operating.design.plans, *scenario.operating.design.tables)
            if name not in used
        ]:
            notes.append(
                f"In scenario '{scenario.name}', no estimator uses the sample {' or '.join(unused)}."
            )
    return SimulationTest(settings, ready, inputs, notes, study.findings(), folders)


@entry_point("simtest")
def simtest(
    study: StudyLike,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    scenarios: Sequence[str] | None = None,
    estimators: Sequence[str] | None = None,
    directory: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Results:
    """Measure how wrong estimators would be, on data simulated from an operating model.

    Args:
        study: A study file or its contents; or, for a self-test, the results of a fit or their folder.
        replicates, seed: In place of the study's own.
        scenarios, estimators: Run only these.
        directory: Where replicates are saved as they finish, so that the same call resumes.
        workers: Processes on this computer; by default, one a core.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with a short message as the work goes on.

    Raises:
        InputError: With every problem that was found, before anything is run.
    """
    return prepare(study, scenarios=scenarios, estimators=estimators).run(
        replicates=replicates,
        seed=seed,
        directory=directory,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
