"""A bridge: what each change between two assessments did to status and advice."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal

import pandas as pd

from instar.comparison.bridge.differences import Differences
from instar.comparison.bridge.edition import Edition
from instar.comparison.bridge.measuring import fitted_and_measured, measured
from instar.comparison.bridge.steps import Route, Wanted
from instar.comparison.side_by_side import main_series, stacked
from instar.inference.findings import Finding
from instar.inference.mode import Progress
from instar.inference.reuse import fitted
from instar.inputs.problems import refuse
from instar.model.given import ModelLike, ResultsLike, as_model_and_fit, as_results
from instar.model.model import Model
from instar.parallel.workers import cores, processes, worth_starting
from instar.results.entry_points import entry_point
from instar.results.plain import plain
from instar.results.results import Results

# In units of log-likelihood, as for jitters.
_SAME_OPTIMUM = 0.01


@dataclass(frozen=True)
class Leg:
    """One piece of work, which needs only the fit at one end. With no `files`, that fit is only measured."""

    title: str
    end: Literal["old", "new"]
    files: Mapping[str, str] | None
    common_year: int

    def __call__(self, fit: Results) -> Results:
        if self.files is None:
            return measured(fit, self.common_year)
        return fitted_and_measured(fit, self.files, self.common_year)


class Bridge:
    """The plan of a bridge, which takes no fitting, and how its legs are put together."""

    def __init__(self, old: Model, new: Model, steps: Wanted | None = None, *, strict: bool = True) -> None:
        self._old_files = old.files()
        self.differences = Differences(Edition(self._old_files, "old_"), Edition(new.files(), "new_"))
        self.route = Route(self.differences, steps, strict=strict)
        self.common_year = min(old.grid.last_year, new.grid.last_year)

    def legs(self) -> list[Leg]:
        """The old fit, each step, and last a check. The last step is the new fit itself."""
        steps, year = self.route.steps, self.common_year
        between = [
            Leg(step.title, "old" if 2 * number < len(steps) else "new", step.model.files(), year)
            for number, step in enumerate(steps[:-1], 1)
        ]
        return [
            Leg(f"The assessment to {self.differences.old.last_year}", "old", None, year),
            *between,
            Leg(steps[-1].title if steps else "No change", "new", None, year),
            Leg("The new model from the old estimates", "old", self.differences.new.model.files(), year),
        ]

    def _findings(self, steps: list[dict], check: dict) -> list[Finding]:
        findings = list(self.route.findings)
        for step in steps:
            if not step["converged"]:
                is_end = step is steps[0] or step is steps[-1]
                message = f"In the bridge, '{step['title']}' did not converge. {step['failure']}"
                advice = "Its change and the next step's cannot be told apart." * (not is_end)
                findings.append(Finding("error" if is_end else "warning", message, advice))
            if step["no_advice"] and not all(each["no_advice"] for each in steps):
                message = f"In the bridge, '{step['title']}' has no reference points: {step['no_advice']}"
                findings.append(Finding("warning", message, ""))
        if all(each["no_advice"] for each in steps):
            message = (
                f"The bridge follows only biomass, for want of reference points: {steps[-1]['no_advice']}"
            )
            findings.append(Finding("note", message, ""))
        if len({(step["managed"], step["unit"], step["catch_unit"]) for step in steps}) > 1:
            message = "The managed biomass or its unit changes within the bridge."
            findings.append(Finding("warning", message, "The step that changes it compares unlike things."))
        if check["converged"] and steps[-1]["converged"]:
            findings += _of_the_optima(check["objective"] - steps[-1]["objective"])
        if left := self.differences.left_behind():
            message = f"The model has gained a year, but these ranges have not moved: {', '.join(left)}."
            advice = "If one should follow the data, write it as in '1980 to last' or 'last-4 to last'."
            findings.append(Finding("warning", message, advice))
        return findings

    def results(self, done: Sequence[Results], assessments: Sequence[Results]) -> Results:
        """The bridge from what its legs gave. `assessments` are to be drawn together, and end with the new one."""
        *legs, check = done
        changes = [[], *([step.changes for step in self.route.steps] or [[]])]
        steps = [
            {"title": leg.title, "changes": [each.detail for each in own], **result.summaries["step"]}
            for leg, own, result in zip(self.legs()[:-1], changes, legs, strict=True)
        ]
        tables = {
            name: stacked(
                {
                    number: result.tables[part].assign(title=step["title"], converged=step["converged"])
                    for number, (step, result) in enumerate(zip(steps, legs, strict=True))
                },
                "step",
            )
            for name, part in (("bridge", "measures"), ("bridge_series", "series"))
        }
        table = tables["bridge"][["step", "title", "converged", "area", "measure", "estimate"]]
        before = table.assign(step=table["step"] + 1).set_index(["step", "area", "measure"])["estimate"]
        change = table["estimate"] - table.join(before.rename("before"), on=before.index.names)["before"]
        tables["bridge"] = table.assign(change=change)
        tables["bridge_history"] = _history(assessments)
        findings = self._findings(steps, check.summaries["step"])
        summary = {
            "converged": all(finding.level != "error" for finding in findings),
            "findings": [asdict(finding) for finding in findings],
            "common_year": self.common_year,
            "steps": steps,
        }
        inputs = {f"bridge/old/{name}": text for name, text in self._old_files.items()}
        return Results(assessments[-1].title, {"bridge": plain(summary)}, tables, {}, inputs)


def _of_the_optima(gap: float) -> list[Finding]:
    """`gap` is how much worse the new model fits when it starts from the old estimates."""
    if gap < -_SAME_OPTIMUM:
        message = f"The new fit is not the best: from the old estimates its objective is lower by {-gap:.3g}."
        advice = 'Start from the old fit, with `instar fit --start DIR` or `start = "DIR"` in a job file.'
        return [Finding("warning", message, advice)]
    if gap > _SAME_OPTIMUM:
        message = f"From the old estimates, the new model stops at another optimum, worse by {gap:.3g}."
        return [Finding("warning", message, "A step near the middle may show that jump, besides its change.")]
    return []


def _history(assessments: Sequence[Results]) -> pd.DataFrame:
    parts: dict[str, pd.DataFrame] = {}
    for results in sorted(assessments, key=lambda each: each.summaries["fit"]["last_year"]):
        label = f"To {results.summaries['fit']['last_year']}"
        copies = sum(name.startswith(label) for name in parts)
        series = main_series(results, Model.from_files(results.inputs))
        parts[f"{label} ({copies + 1})" if copies else label] = series.assign(
            converged=results.summaries["fit"]["converged"]
        )
    return stacked(parts, "assessment")


def a_fit(given: ResultsLike) -> Results:
    results = as_results(given)
    if "fit" not in results.summaries:
        raise refuse(str(given) if results is not given else results.title, "these results hold no fit")
    return results


def _run(work: Callable[[], Results]) -> Results:
    return work()


@entry_point("bridge")
def bridge(
    old: ModelLike,
    new: ModelLike,
    *,
    steps: Wanted | None = None,
    earlier: Sequence[ResultsLike] = (),
    workers: int | None = None,
    progress: Progress | None = None,
) -> Results:
    """Go from one assessment to another a change at a time, and show what each did to status and advice.

    Args:
        old: The earlier model, or its fit, or the file or folder of either.
        new: The later one. A model is fitted from its own starting values, and that fit is the last step.
        steps: Titles of steps, in order, each with the names of its changes, as in {"New data": ["years", "new *"]}.
            The changes that they leave out follow, one to a step.
        earlier: Fits from before the old one, or their folders, to draw together with these two.
        workers: Processes on this computer; by default one a core, if that saves time.
        progress: Called with a short message as each stage begins.

    Returns:
        The new fit's results, with a row for each step, area and measure in `tables["bridge"]`.
    """
    say = progress or (lambda message: None)
    given = {"old": as_model_and_fit(old, None), "new": as_model_and_fit(new, None)}
    listed: list[Any] = earlier if isinstance(earlier, list) else [earlier]
    history = [a_fit(each) for each in listed] if earlier else []
    plan = Bridge(given["old"][0], given["new"][0], steps)
    ends = {end: fitted(model, saved, say)[0] for end, (model, saved) in given.items()}
    *legs, check = plan.legs()
    say(f"Bridge: {len(legs) - 1} steps")
    began = time.monotonic()
    checked = check(ends[check.end])
    pays = worth_starting(cores(), (time.monotonic() - began) * (len(legs) - 2))
    count = min(workers or (cores() if pays else 1), len(legs))
    done: list[Results] = []
    with processes(count) as mapped:
        for first in range(0, len(legs), count):
            batch = legs[first : first + count]
            say(f"Bridge: {', '.join(leg.title for leg in batch)}")
            done += mapped(_run, [partial(leg, ends[leg.end]) for leg in batch])
    return ends["new"].extended(plan.results([*done, checked], [*history, *ends.values()]))
