"""A whole evaluation: the chosen scenarios and strategies, any tuning, and the results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from instar.harvest.functions import Functions, RuleFile, contents, read_functions
from instar.harvest.rules import Python
from instar.inputs.documents import dump_toml
from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.model.grid import AREA
from instar.model.settings import parse
from instar.parallel.checkpoints import fingerprint
from instar.parallel.runner import run_replicates
from instar.results.entry_points import entry_point
from instar.results.results import Results
from instar.studies.loop.likeness import notes_on_the_target
from instar.studies.loop.loop import Case, Loop
from instar.studies.loop.performance import Performance
from instar.studies.loop.plan import Scenario, plan_scenario
from instar.studies.loop.settings import EvaluationSettings, TuningSettings
from instar.studies.loop.strategies import Written, notes_on, plan_strategy, read_strategy
from instar.studies.study import BASE, Study, add_scenario_problems, choose, members

Pair = tuple[str, str]
"""A scenario and a strategy."""
_ALL = "all"
_OLD_GEAR = (
    "Exploitable biomass keeps the size limits that the future began with, in goals and in rules. "
    "That under a strategy's new limits is 'available_biomass', of which a rule's share is taken."
)


def _terms(case: Case) -> dict[str, Any]:
    """The goals and years that a report states once, for all of its scenarios."""
    fishery, yardstick, years = case.fishery, case.yardstick, case.fishery.grid.years
    return {
        "goals": {name: goal.model_dump() for name, goal in yardstick.goals.items()},
        "first_year": int(years[fishery.first]),
        "last_year": int(years[fishery.first + fishery.years - 1]),
        "reference_year": int(years[yardstick.reference]),
        "judgement_year": int(years[yardstick.year]),
        "catch_years": years[yardstick.catch_years].tolist(),
    }


@dataclass
class Evaluation:
    """A checked study. Cases are made ready when they are first asked for."""

    study: Study
    functions: Functions | None = None
    """None if the study is only being checked."""
    tuned: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        problems, root = Problems(), self.study.root
        self.tuning: dict[str, TuningSettings] = {}
        with problems.collecting():
            self.settings = parse(EvaluationSettings, self.study.document, root, problems)
            for name, raw in self.settings.strategies.items():
                if isinstance(raw, Mapping) and raw.get("tune") is not None:
                    self.tuning[name] = parse(
                        TuningSettings, raw["tune"], root / "strategies" / name / "tune", problems
                    )
        problems.raise_if_any()
        self.tuned = {name: each.between[0] for name, each in self.tuning.items()} | self.tuned
        self._scenarios: dict[str, tuple[Scenario, dict[Any, Any], list[Written]]] = {}
        self._remarks: dict[str, None] = {}

    def pairs(self, scenarios: Sequence[str] | None, strategies: Sequence[str] | None) -> list[Pair]:
        """Every chosen strategy in every chosen scenario."""

        def chosen(given: Sequence[str] | None, usual: list[str], names: list[str], what: str) -> list[str]:
            given = [given] if isinstance(given, str) else list(given or usual)
            return choose(None if given == [_ALL] and _ALL not in names else given, names, what)

        names, listed = self.study.scenario_names(), self.settings.scenarios
        # A scenario that changes nothing is the study's own name for the base.
        repeated = any(isinstance(each, Mapping) and set(each) <= {"description"} for each in listed.values())
        names = names[1:] if repeated and BASE not in (scenarios or ()) else names
        return [
            (scenario, strategy)
            for scenario in chosen(scenarios, self.settings.run.scenarios, names, "scenario")
            for strategy in chosen(
                strategies, self.settings.run.strategies, list(self.settings.strategies), "strategy"
            )
        ]

    def scenario(self, name: str) -> Scenario:
        """It allows for all of the study's strategies, so that a replicate does not depend on which are run."""
        if name not in self._scenarios:
            problems, written = Problems(), list[Written]()
            with problems.collecting():
                settings = parse(EvaluationSettings, self.study.scenario(name), self.study.root, problems)
                for strategy in settings.strategies:
                    with problems.collecting():
                        written.append(
                            read_strategy(
                                self.study, settings, strategy, problems, None, self.tuned.get(strategy)
                            )
                        )
            with problems.collecting():
                planned = plan_scenario(
                    self.study, name, [rule for each in written for rule in each.all_rules]
                )
                self._scenarios[name] = planned, {}, written
            problems.raise_if_any()
        return self._scenarios[name][0]

    def case(self, scenario: str, strategy: str) -> tuple[str, Case]:
        """A case, and a name for it that changes with anything that affects its replicates."""
        planned, (_, methods, others), problems = (
            self.scenario(scenario),
            self._scenarios[scenario],
            Problems(),
        )
        if strategy not in planned.settings.strategies:
            raise refuse(
                str(self.study.root / "scenarios" / scenario), f"it removes the strategy '{strategy}'"
            )
        with problems.collecting(), np.errstate(all="ignore"):
            written = read_strategy(
                self.study, planned.settings, strategy, problems, self.functions, self.tuned.get(strategy)
            )
            rules = [
                rule
                for each in others
                if each.settings.assessment == written.settings.assessment
                for rule in each.all_rules
            ]
            case, digest = plan_strategy(self.study, planned, strategy, written, rules, methods, problems)
        problems.raise_if_any()
        self._remarks |= dict.fromkeys([*planned.notes, *map(str, problems.notes)])
        own = dict.fromkeys(
            each.function for rule in written.all_rules for each in rule.all() if isinstance(each, Python)
        )
        code = [contents(self.functions, name) for name in own if self.functions is not None]
        return f"{scenario} / {strategy} / {fingerprint(planned.digest, digest, code)[:12]}", case

    def cases(self, pairs: Sequence[Pair]) -> dict[Pair, tuple[str, Case]]:
        """All of them, or else every problem that any has."""
        cases, faults, problems = {}, dict[str, InputError](), Problems()
        for scenario, strategy in pairs:
            try:
                cases[scenario, strategy] = self.case(scenario, strategy)
            except InputError as error:
                earlier = faults.get(scenario, InputError()).problems
                faults[scenario] = InputError(*dict.fromkeys((*earlier, *error.problems)))
        add_scenario_problems(problems, faults)
        for name in self.tuning.keys() & {strategy for _, strategy in cases}:
            with problems.collecting():
                self._tuning_target(name, pairs[0][0])
                read_strategy(self.study, self.settings, name, problems, None, self.tuning[name].between[1])
        terms = {scenario: _terms(case) for (scenario, _), (_, case) in cases.items()}
        for scenario, each in terms.items():
            if each != terms[first := next(iter(terms))]:
                message = f"its goals or years differ from those of '{first}'. Run each with --scenario"
                problems.add(str(self.study.root / "scenarios" / scenario), message)
        problems.raise_if_any()
        return cases

    def notes(self, pairs: Sequence[Pair]) -> list[str]:
        cases = self.cases(pairs).items()
        found = [
            f"In strategy '{strategy}', {note}"
            for (_, strategy), (_, case) in cases
            for note in notes_on(case)
        ]
        if self.settings.format == 1 and any(case.strategy.has_size_limits for _, (_, case) in cases):
            found.append(_OLD_GEAR)
        for fishery in dict.fromkeys(case.fishery for _, (_, case) in cases if case.yardstick.has_target):
            found += notes_on_the_target(fishery, fishery.operating.model.settings.advice)
        return list(dict.fromkeys([*self._remarks, *found]))

    def outcomes(
        self, pairs: Sequence[Pair], **options: Any
    ) -> tuple[dict[Pair, Performance], list[dict[str, Any]]]:
        """Run whatever is not saved yet. Also returns the replicates that failed altogether."""
        cases = self.cases(pairs)
        job = Loop(dict(cases.values()))
        done = run_replicates(
            job, scenarios=list(job.cases), study=fingerprint("closed loop"), retries=0, **options
        )
        outcomes = {
            pair: Performance(case, numbers, done.stack(name))
            for pair, (name, case) in cases.items()
            if (numbers := done.finished(name))
        }
        pair_of = {name: pair for pair, (name, _) in cases.items()}
        failures = [
            dict(zip(("scenario", "strategy"), pair_of[each.scenario], strict=True))
            | {
                "replicate": each.replicate + 1,
                "event": "failed replicate",
                "detail": each.error,
                "fallback": "left out",
            }
            for each in done.failures
        ]
        return outcomes, failures

    def _tuning_target(self, strategy: str, usual_scenario: str) -> tuple[str, np.ndarray]:
        settings, key = self.tuning[strategy], self.study.root / "strategies" / strategy / "tune"
        name = self.study.scenario_names([settings.scenario or usual_scenario])[0]
        goals, grid = self.scenario(name).yardstick.goals, self.scenario(name).fishery.grid
        if settings.goal not in goals:
            raise refuse(
                str(key / "goal"), f"there is no goal '{settings.goal}'. {suggest(settings.goal, goals)}"
            )
        return name, members(grid, AREA, settings.area, key / "area")

    def tune(self, strategy: str, usual_scenario: str, **options: Any) -> list[dict[str, Any]]:
        """Bisect on the same replicates, and keep the boldest value that meets the goal. Returns the trials."""
        settings, trials = self.tuning[strategy], []
        scenario, areas = self._tuning_target(strategy, usual_scenario)

        def meets(value: float) -> bool:
            self.tuned[strategy] = value
            outcome = self.outcomes([(scenario, strategy)], **options)[0].get((scenario, strategy))
            chance = (
                float(outcome.at_judgement(outcome.meets(settings.goal, areas)).mean()) if outcome else np.nan
            )
            trials.append(
                {"strategy": strategy, "setting": settings.setting, "value": value, "probability": chance}
            )
            return chance >= settings.probability

        safe, bold = settings.between
        first, second = meets(safe), meets(bold)
        if first == second:
            found = " and ".join(f"{each['probability']:.0%} at {each['value']:g}" for each in trials)
            place = self.study.root / "strategies" / strategy / "tune" / "between"
            raise refuse(
                str(place),
                f"the goal is met in {found}, on one side of {settings.probability:.0%}. Widen the range",
            )
        safe, bold = (safe, bold) if first else (bold, safe)
        for _ in range(settings.steps):
            middle = (safe + bold) / 2
            safe, bold = (middle, bold) if meets(middle) else (safe, middle)
        self.tuned[strategy] = safe
        return [
            each | {"goal": settings.goal, "wanted": settings.probability, "chosen": each["value"] == safe}
            for each in trials
        ]

    def results(
        self,
        outcomes: Mapping[Pair, Performance],
        failures: list[dict[str, Any]],
        trials: list[dict[str, Any]],
        run: dict[str, Any],
    ) -> Results:
        if not outcomes:
            raise refuse(
                self.study.root.file, f"every replicate failed, the first with: {failures[0]['detail']}"
            )
        tables = {}
        for table in ("performance", "trajectories", "estimation", "coverage", "events"):
            frames = {pair: getattr(outcome, table)() for pair, outcome in outcomes.items()}
            frames = {pair: frame for pair, frame in frames.items() if len(frame)}
            if frames:
                tables[table] = (
                    pd.concat(frames, names=["scenario", "strategy"])
                    .reset_index([0, 1])
                    .reset_index(drop=True)
                )
        if failures:
            tables["events"] = pd.concat([tables.get("events"), pd.DataFrame(failures)], ignore_index=True)
        if trials:
            tables["tuning"] = pd.DataFrame(trials)
        (scenario, _), first = next(iter(outcomes.items()))
        refits, failed = np.sum([outcome.refits() for outcome in outcomes.values()], axis=0).tolist()
        summary = run | {
            "refits": refits,
            "failed_refits": failed,
            "failed_replicates": len(failures),
            "catches_not_taken": int((tables["events"]["event"] == "catch not taken").sum())
            if "events" in tables
            else 0,
            "rejected_pasts": int(sum(outcome.arrays["rejected"].sum() for outcome in outcomes.values())),
            "description": self.settings.description,
            "assumed": self.settings.assumed,
            "simulated": "All results are from simulated stocks and data.",
            "scenarios": {
                name: self.settings.scenarios.get(name, {}).get("description", "") for name, _ in outcomes
            },
            "strategies": {
                name: self.scenario(within).settings.strategies[name].get("description", "")
                for within, name in outcomes
            },
            **_terms(first.case),
            "units": {"weight": first.case.fishery.operating.model.settings.units.weight},
            "future": self.scenario(scenario).assumed,
            "target": first.case.fishery.basis.plan.target if first.case.yardstick.has_target else None,
            "tuned": {each["strategy"]: each["value"] for each in trials if each["chosen"]},
        }
        return Results(self.settings.name, {"mse": summary}, tables, {}, self._inputs())

    def _inputs(self) -> dict[str, str]:
        files = {"study.toml": dump_toml(self.study.document)}
        for number, source in enumerate(self.study.sources.values(), 1):
            made = (
                model
                for model in self.study.models()
                if (model.file, model.directory) == (source.file, source.directory)
            )
            model = next(made, None)
            tables = {
                n: text
                for n, text in (model.files() if model else {}).items()
                if n.endswith(".csv") and not n.startswith("simulated")
            }
            files |= {
                f"model_{number}_{n}": text
                for n, text in ({"model.toml": dump_toml(source.document)} | tables).items()
            }
        if isinstance(self.functions, RuleFile):
            files["rules.py.txt"] = self.functions.source.decode(errors="replace")
        return files


@entry_point("mse")
def mse(
    study: str | PathLike[str] | Mapping[str, Any],
    *,
    scenarios: Sequence[str] | None = None,
    strategies: Sequence[str] | None = None,
    rules: str | PathLike[str] | Functions | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    directory: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Results:
    """Test management strategies in a closed loop, refitting the assessment in every simulated year.

    Args:
        study: A study file, a folder that holds `study.toml`, or the contents of such a file.
        scenarios, strategies: Names, or ["all"]. By default those in the study's `run`, or else all.
        rules: Your own rules: functions by name, or a Python file that defines them. Nothing else runs code.
        directory: Where replicates are saved as they finish, so that the same call resumes.
        replicates, seed: In place of the study's own.
        workers: Processes on this computer; by default, one a core.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with a short message as the work goes on.

    Raises:
        InputError: With every problem in the study, or when a rule fails, with its replicate and year.
    """
    if progress:
        progress("Checking the study")
    functions = read_functions(rules)
    evaluation = Evaluation(Study.read(study).expecting("mse"), functions)
    settings, pairs = evaluation.settings, evaluation.pairs(scenarios, strategies)
    said = {"notes": evaluation.notes(pairs), "findings": evaluation.study.findings()}
    run: dict[str, Any] = {
        "replicates": settings.replicates if replicates is None else replicates,
        "seed": settings.seed if seed is None else seed,
    }
    options = run | {"directory": directory, "workers": workers, "scheduler": scheduler, "progress": progress}
    tuned = [name for name in dict.fromkeys(name for _, name in pairs) if name in evaluation.tuning]
    trials = [trial for name in tuned for trial in evaluation.tune(name, pairs[0][0], **options)]
    return evaluation.results(*evaluation.outcomes(pairs, **options), trials, run | said)
