"""What the commands that build on saved work share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from instar.cli.shell import Run
from instar.cli.stale import open_fit
from instar.inputs.problems import InputWarning, refuse
from instar.inputs.warning_names import with_name
from instar.parallel.controls import OutOfTime, current_reuse, time_limit

if TYPE_CHECKING:
    from instar.model.model import Model
    from instar.results import Results

_FEWEST_REPLICATES = 2


def model_path(model: Model) -> Path | None:
    return None if model.directory is None else model.directory / model.file


@dataclass(frozen=True)
class Subject:
    """What `sample` or `diagnose` works on, and where its results go."""

    model: Model
    fit: Results | None
    out: Path
    model_file: Path | None


def subject_of(run: Run, command: str, given: Path, out: Path | None) -> Subject:
    """A saved fit, or a model file with any fit of it in `out`. That folder is claimed for the command."""
    from instar.model.given import holds_results
    from instar.model.model import Model
    from instar.results.folder import results_folder

    if not holds_results(given):
        if out is None:
            raise refuse("--out", f"say where the results for {given} should go, as in --out results")
        model, fit = _model_and_fit(run, command, given, out)
        return Subject(model, fit, out, model_path(model))
    out = out or results_folder(given)
    run.claim(out, command)
    opened = open_fit(run, given)
    for finding in opened.findings:
        run.notice(f"{finding['message']} {finding['advice']}")
    model = opened.model or Model.from_files(opened.results.inputs)
    return Subject(model, opened.results, out, opened.model_file)


def _model_and_fit(run: Run, command: str, model_file: Path, out: Path) -> tuple[Model, Results | None]:
    from instar.model.model import load_model

    model = load_model(model_file)
    run.claim(out, command)
    say_notes(run, model)
    saved = saved_in(out)
    if saved is None:
        return model, None
    from instar.inference.reuse import is_fit_of

    if is_fit_of(saved, model):
        run.progress(f"Using the fit in {out}")
        return model, saved
    if "run" in saved.summaries.get("fit", {}):
        raise refuse(
            str(out),
            f"this holds a reweighted fit or a sensitivity, and not a fit of {model_file} as it is written. "
            f"To use that run, give `instar {command} {out}`. Otherwise choose another folder",
        )
    if "fit" in saved.summaries:
        run.notice(f"The fit in {out} is of another model or other data, so the model is fitted again.")
    return model, None


def saved_in(out: Path) -> Results | None:
    from instar.results import load_results
    from instar.results.swap import RESULTS_FILE

    return load_results(out) if (out / RESULTS_FILE).is_file() else None


def run_study(run: Run, study: Callable[..., Results], replicates: int | None) -> Results:
    """A study's results or, at the time limit, those of the replicates that every scenario has finished."""
    try:
        return study(replicates=replicates)
    except OutOfTime as stop:
        reuse, finished = current_reuse(), stop.replicates
        if not reuse.trusted or (finished is not None and finished < _FEWEST_REPLICATES):
            raise
    # Where the limit came after the last replicate, all that remains is to sum them up.
    reuse.saved_only = True
    with time_limit(None):
        results = study(replicates=finished or replicates)
    if finished:
        run.stop_early(f"These results are of the first {finished:,} replicates.")
    return results


def say_heading(run: Run, results: Results) -> None:
    from instar.report.fit.wording import convergence_sentence

    summary = results.summaries["fit"]
    run.say(results.title)
    if summary.get("simulated"):
        run.say(f"Simulated data: {summary['simulated']}")
    run.say(convergence_sentence(summary).replace("−", "-"))


def say_notes(run: Run, model: Model) -> None:
    """Before the work starts, so that the user can stop it. The warnings come again with the results."""
    for note in model.notes:
        if not isinstance(note, InputWarning):
            run.warn(f"Note: {note}")
    for warning in model.warnings:
        run.warn(f"Warning: {warning}")


def verdict_line(verdict: Mapping[str, str]) -> str:
    name, accepted = verdict.get("name"), verdict.get("accepted", "")
    text = (
        f"{verdict['level'].capitalize()}: {verdict['message']} {'' if accepted else verdict['advice'] or ''}"
    )
    return with_name(text.rstrip(), name, accepted) if name else text.rstrip()


def say_checked(run: Run, notes: Iterable[str], findings: Sequence[Mapping[str, str]], usable: str) -> None:
    """How `instar check` ends. `usable` says what can still be done if there are warnings."""
    for note in notes:
        run.say(f"Note: {note}")
    say_verdicts(run, findings)
    count = sum(finding["level"] == "warning" for finding in findings)
    warnings = "warning" if count == 1 else f"{count} warnings"
    run.say(f"{usable}, but see the {warnings}." if count else "No problems found.")


def say_verdicts(run: Run, verdicts: Iterable[Mapping[str, str]]) -> None:
    for verdict in verdicts:
        run.say(verdict_line(verdict))
