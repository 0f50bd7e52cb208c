"""One run of a job: checking all that it asks for, doing its parts, and gathering them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from instar.advice.scenarios import read_request
from instar.advice.standing import by_area
from instar.comparison.bridge.bridging import Bridge, a_fit
from instar.comparison.side_by_side import runs_beside
from instar.diagnostics.changes import declared_changes, runs_named
from instar.diagnostics.diagnosis import analyses_asked, with_analyses
from instar.diagnostics.reweighting import check_reweightable
from instar.diagnostics.runs import Recipe, earlier_fit, reweighted, run_model
from instar.diagnostics.settings import make_plan
from instar.harvest.functions import read_functions
from instar.inference.findings import Finding
from instar.inference.fitting import fit_from, reopen
from instar.inference.mode import Progress
from instar.inputs.problems import InputError, InputWarning, Problems, refuse
from instar.model import own_options
from instar.model.model import Model, load_model
from instar.parallel.checkpoints import fingerprint
from instar.parallel.controls import check_time
from instar.results.plain import plain
from instar.results.results import Results
from instar.results.swap import RESULTS_FILE, checksum
from instar.yearly import making
from instar.yearly.job import Job
from instar.yearly.parts import Part, Workshop
from instar.yearly.record import WORK
from instar.yearly.years import RUNS, keep_another_year, keep_if_revised, kept_before, mark_of

Gather = Callable[[Results], Results]
"""Adds one analysis to the results, once its parts are done."""


def _folder_names(names: Sequence[str]) -> dict[str, str]:
    """Names that are safe on every system, and distinct whatever the letter case."""
    folders: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.]+", "-", name).strip("-.")[:50].casefold()
        is_device = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", stem)
        is_free = stem and not is_device and stem not in folders.values()
        folders[name] = stem if is_free else f"run-{stem}-{fingerprint(name)[:6]}"
    return folders


class Assessment:
    """Making one checks the whole job, so that no mistake waits to be found in the night."""

    def __init__(
        self, job: Job, out: Path, rules: Path | None, workers: int, say: Progress, *, will_run: bool = True
    ) -> None:
        self._will_run = will_run  # A check reads the names of a user's rules without the rules.
        self.job, self.out, self.rules, self.workers, self.say = job, out, rules, workers, say
        self.model_file = job.path(job.settings.model)
        self.model = load_model(self.model_file)
        self.workshop = Workshop(out / WORK, workers, say)
        self.findings: list[Finding] = []
        self.run_marks: dict[Path, str] = {}
        self.start: Results | None = None
        self.earlier: dict[Path, Results] = {}
        problems, self.advises = Problems(), job.settings.advice
        for check in (
            self._check_fit,
            self._check_sample,
            self._check_advice,
            self._check_runs,
            self._check_bridge,
        ):
            with problems.collecting():
                check()
        problems.raise_if_any()

    def _check_fit(self) -> None:
        if self.job.settings.start:
            self.start = earlier_fit(self.job.path(self.job.settings.start), self.model)
        if self.job.settings.reweight:
            check_reweightable(self.model, self.job.settings.reweight, str(self.job.key / "reweight"))
        if self.job.settings.diagnose:
            make_plan(self.model.changed({"sensitivities": {}}))

    def _check_sample(self) -> None:
        place = self.job.key / "sample"
        if self.job.sample is not None and not self.model.parameters.free.any():
            raise refuse(str(place), "the model estimates no parameters, so there is nothing to sample")
        wants_draws = (
            self.job.settings.advice and self.model.settings.advice.get("uncertainty") == "posterior"
        )
        if wants_draws and self.job.sample is None:
            raise refuse(str(place), "the model's [advice] asks for the posterior, so write sample = true")

    def _check_advice(self) -> None:
        try:
            if self.advises:
                read_request(self.model, None, read_functions(self.rules) if self._will_run else None)
        except InputError as error:
            if self.model.settings.advice:
                raise
            self.advises = False
            self.findings.append(Finding("warning", f"There is no advice: {error.problems[0]}", ""))

    def _check_runs(self) -> None:
        self.run_names = runs_named(self.model, self.job.sensitivities, self.job.key / "sensitivities")

    def _check_bridge(self) -> None:
        if (settings := self.job.bridge) is None:
            return
        named = [*(settings.earlier or ()), *filter(None, [settings.previous])]
        files = [results_file(self.job.path(name)).resolve() for name in named]
        if self._will_run and results_file(self.out).resolve() in files:
            message = "this names the job's own results, which it replaces. It keeps earlier years by itself"
            raise refuse(str(self.job.key / "bridge"), message)
        self.earlier = {self.job.path(name): a_fit(self.job.path(name)) for name in named}
        if settings.previous:
            reopen(self.earlier[self.job.path(settings.previous)])

    def fits_read(self) -> list[Path]:
        """The files of the saved fits that the job draws on."""
        start = [self.job.path(self.job.settings.start)] if self.job.settings.start else []
        return [results_file(folder) for folder in (*start, *self.earlier)]

    def describe(self) -> list[str]:
        """Its stages, in words."""
        job, settings = self.job, self.job.settings
        stages = {
            "fit": True,
            "reweight": settings.reweight,
            "sample": job.sample,
            "diagnose": settings.diagnose,
            f"{len(self.run_names)} more runs": self.run_names,
            "bridge from any earlier year": job.bridge,
            "advice": self.advises,
        }
        return [*(name for name, is_done in stages.items() if is_done), "report", *settings.documents]

    def results(self) -> Results:
        keep_another_year(self.out, self.model.grid.last_year)
        keep_if_revised(self.out, self.model.files(), self.model.grid.last_year)
        base = self._base_case()
        results = making.as_of(self.workshop[base], self.model)
        if not results.summaries["fit"]["converged"]:
            message = "The base case did not converge, so the rest of the job was not run."
            self.findings.append(Finding("error", message, "`instar diagnose` may show why."))
            return results
        sampled = self._posterior(base)
        if sampled is not base:
            results = making.as_of(self.workshop[sampled], self.model)
        # Much the longest parts are among the diagnostics, so those begin first.
        stages = [self._diagnostics(base), self._advice(sampled), self._runs(base), self._bridge(base)]
        self.workshop.make([part for parts, _ in stages for part in parts])
        for _, gather in stages:
            results = gather(results)
        return results

    def _made_now(self, part: Part) -> Part:
        """A part that all the rest wait for."""
        self.workshop.make([part])
        if part not in self.workshop:
            raise refuse(part.title, self.workshop.failures[part.title])
        return part

    def _base_case(self) -> Part:
        model, method = self.model, self.job.settings.reweight
        made_from = [
            "fit",
            making.fitted_from(model.files()),
            # The fit records the warnings, and some are of how a file was read and not of its numbers.
            sorted(each.name for each in model.notes if isinstance(each, InputWarning)),
            self.start and self.start.arrays["estimate"].values,
        ]
        fit = Part("Fitting", partial(fit_from, model, self.start, self.say, also_cold=True), made_from)
        self._made_now(fit)
        if method is None:
            return fit
        make = partial(reweighted, model, method=method, progress=self.say)
        base = self._made_now(Part("Reweighting", make, ["reweight", method], (fit,)))
        self.model = Recipe.of(self.workshop[base]).applied(model)
        return base

    def _posterior(self, base: Part) -> Part:
        """The part that advice starts from."""
        if self.job.sample is None:
            return base
        from instar.inference.sampling import sample

        def make(fit: Results) -> Results:
            fit, work = making.as_of(fit, self.model), self.out / WORK
            results = sample(
                self.model, fit, **settings, workers=self.workers, checkpoints=work, progress=self.say
            )
            check_time()  # Chains that a time limit has cut short are kept, but are not yet the posterior.
            return results

        settings = self.job.sample.model_dump(exclude_none=True)
        # The verdict repeats the fit's warnings. If only those change, the saved chains serve again.
        made_from = ["sample", settings, self.model.settings.accepted_warnings]
        return self._made_now(Part("Sampling", make, made_from, (base,)))

    def _diagnostics(self, base: Part) -> tuple[list[Part], Gather]:
        if not self.job.settings.diagnose:
            return [], lambda results: results
        model = self.model.changed({"sensitivities": {}})
        files = model.files()
        parts = {
            name: Part(
                f"Diagnostics: {name}",
                partial(making.diagnostic, files, name, self.out / WORK / name),
                ["diagnose", name, settings],
                (base,),
            )
            for name, settings in analyses_asked(model).items()
        }

        def gather(results: Results) -> Results:
            return with_analyses(
                results, [self.workshop[each] for each in parts.values() if each in self.workshop]
            )

        return list(parts.values()), gather

    def _advice_part(self, title: str, model: Model, fit: Part, *, is_base: bool) -> Part:
        settings = by_area(model)
        if not is_base and model.settings.advice.get("uncertainty") in ("posterior", "covariance"):
            settings["uncertainty"] = None  # The covariance, or the mode for a run that has none.
        make = partial(making.advice, model.files(), settings, self.rules)
        asked = [model.settings.advice, model.settings.accepted_warnings]
        code = [own_options.fingerprints(model.settings.advice), self.rules and checksum(self.rules)]
        return Part(title, make, ["advice", asked, code], (fit,))

    def _advice(self, fit: Part) -> tuple[list[Part], Gather]:
        parts = [self._advice_part("Advice", self.model, fit, is_base=True)] if self.advises else []
        return parts, lambda results: self._with(results, parts)

    def _with(self, results: Results, parts: Sequence[Part]) -> Results:
        for part in parts:
            results = results.extended(self.workshop[part]) if part in self.workshop else results
        return results

    def _runs(self, base: Part) -> tuple[list[Part], Gather]:
        changes, base_recipe = declared_changes(self.model), Recipe.of(self.workshop[base])
        folders = _folder_names(self.run_names)
        runs: dict[str, tuple[Model, Part, list[Part]]] = {}
        parts: list[Part] = []
        for name in self.run_names:
            model = run_model(self.model, name)
            data, files = model.document.get("data", {}), model.files()
            weights = {each: data[each].get("weight", 1.0) for each in base_recipe.weights if each in data}
            recipe = Recipe(name, changes[name], base_recipe.reweight, weights)
            made_from = ["run", making.fitted_from(files), asdict(recipe)]
            fit = Part(f"Run {name}", partial(making.sensitivity, files, recipe), made_from, (base,))
            advice = [self._advice_part(f"Advice for {name}", model, fit, is_base=False)] * self.advises
            runs[name] = model, fit, advice
            report = self._publishing(name, self.out / RUNS / folders[name], files, [fit, *advice])
            parts += [fit, *advice, report]
        # A posterior's medians differ from the mode, and that gap must not pass for the effect of a run.
        needs_its_like = bool(runs and self.advises and self.job.sample)
        like = [self._advice_part("Advice at the mode", self.model, base, is_base=False)] * needs_its_like

        def gather(results: Results) -> Results:
            done = {
                name: self._with(making.as_of(self.workshop[fit], model), advice)
                for name, (model, fit, advice) in runs.items()
                if fit in self.workshop
            }
            if not done:
                return results
            beside = runs_beside(self._with(results, like), done)
            beside.summaries["runs"]["folders"] = {name: f"{RUNS}/{folders[name]}" for name in done}
            return results.extended(beside)

        return [*parts, *like], gather

    def _publishing(self, name: str, folder: Path, files: making.Files, needs: list[Part]) -> Part:
        """The part that saves a run in its folder. It counts as done only while the folder still has that run."""
        mark = self.run_marks[folder] = fingerprint(files, folder.name, [each.key for each in needs])
        make = partial(making.publish, files, folder, self.model_file, mark)
        part = Part(f"Report of {name}", make, ["publish", mark], tuple(needs))
        if mark_of(folder) != mark:
            self.workshop.discard(part)
        return part

    def _bridge(self, base: Part) -> tuple[list[Part], Gather]:
        """An earlier year that can no longer be opened costs the bridge, and not the whole job."""
        try:
            return self._planned_bridge(base)
        except InputError as error:
            self.workshop.failures["The bridge"] = " ".join(map(str, error.problems))
            return [], lambda results: results

    def _planned_bridge(self, base: Part) -> tuple[list[Part], Gather]:
        settings = self.job.bridge
        kept = kept_before(self.out, self.model.grid.last_year)
        if settings is None or not (settings.previous or kept):
            return [], lambda results: results
        previous = self.job.path(settings.previous) if settings.previous else kept[-1]
        named = kept if settings.earlier is None else [self.job.path(name) for name in settings.earlier]
        folders = [*(each for each in named if each.resolve() != previous.resolve()), previous]
        self.earlier = {each: self.earlier.get(each) or a_fit(each) for each in folders}
        old_fit = self.earlier[previous]
        old = Part("The old fit", lambda: old_fit, ["old", checksum(results_file(previous))])
        self._made_now(old)
        bridge = Bridge(Model.from_files(old_fit.inputs), self.model, settings.steps, strict=False)
        new_files, parts = self.model.files(), []
        for leg in bridge.legs():
            files: Any = leg.files or (new_files if leg.end == "new" else None)
            make = leg if leg.end == "old" else partial(making.from_the_new_fit, new_files, leg)
            made_from = ["bridge", leg.files is None, files and making.advised_from(files), leg.common_year]
            parts.append(Part(f"Bridge: {leg.title}", make, made_from, (old if leg.end == "old" else base,)))

        def gather(results: Results) -> Results:
            if not all(part in self.workshop for part in parts):
                return results
            done = [self.workshop[part] for part in parts]
            return results.extended(bridge.results(done, [*self.earlier.values(), results]))

        return parts, gather

    def summary(self, results: Results, inputs: dict[str, str]) -> dict[str, Any]:
        """What the job was made from, by which versions, and whatever it could not do."""
        workshop = self.workshop
        findings = self.findings + [
            Finding("error", f"{title} could not be done: {why}", "")
            for title, why in workshop.failures.items()
        ]
        parts = [
            {"title": workshop.titles[key], "key": key, "reused": key not in workshop.made, **provenance}
            for key, (results, provenance) in workshop.done.items()
            if results.summaries
        ]
        found = {
            "converged": all(finding.level != "error" for finding in findings),
            "findings": [asdict(finding) for finding in findings],
            "settings": self.job.settings.model_dump(exclude_none=True),
            "analyses": list(results.summaries),
            "inputs": inputs,
            "parts": sorted(parts, key=lambda each: list(workshop.titles).index(each["key"])),
        }
        return plain(found)


def results_file(folder: Path) -> Path:
    return folder if folder.name == RESULTS_FILE else folder / RESULTS_FILE
