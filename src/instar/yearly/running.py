"""`assess`: the whole job, or nothing if nothing has changed."""

from __future__ import annotations

import logging
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from instar.inputs.problems import ConvergenceWarning, refuse
from instar.inputs.watching import changed, noting_reads
from instar.model import own_options
from instar.parallel.controls import current_reuse, time_limit
from instar.results.entry_points import entry_point
from instar.results.folder import load_results, seen_from
from instar.results.lock import locked
from instar.results.results import Results
from instar.results.swap import RESULTS_FILE, check_writable
from instar.yearly.record import Record, checksums, software
from instar.yearly.years import kept_years, move_outdated_runs

if TYPE_CHECKING:
    from instar.inference.mode import Progress

JOB = "job"

_log = logging.getLogger("instar")


def _job_file(given: Path) -> Path:
    """A folder stands for its job file, or failing that its model file."""
    if not given.is_dir():
        return given
    return given / ("job.toml" if (given / "job.toml").is_file() else "model.toml")


def _do(
    file: Path, out: Path, rules: Path | None, workers: int | None, command: list[str], say: Progress
) -> Results:
    from instar.parallel.workers import cores
    from instar.report.document import write_document
    from instar.report.writing import write_analyses
    from instar.yearly.assessment import Assessment, results_file
    from instar.yearly.job import read_job

    with noting_reads() as stamps:
        job = read_job(file)
        assessment = Assessment(job, out, rules, workers or cores(), say)
    inputs = checksums(out, [*stamps, *filter(None, [rules])])
    edited_meanwhile = changed(stamps)
    for warning in assessment.model.warnings:  # Before the work, so that the user can stop it.
        _log.warning("%s", warning)
    workshop, before = assessment.workshop, Record.read(out)
    if current_reuse().fresh:
        Record.forget(out)
        workshop.clear()
    results = assessment.results()
    inputs |= checksums(out, assessment.fits_read())
    results = results.extended(Results(results.title, {JOB: assessment.summary(results, inputs)}))
    with time_limit(None):
        say("Drawing the report")
        written = [write_analyses(results, out, results.summaries.keys(), assessment.model_file)]
        move_outdated_runs(out, assessment.run_marks)
        for kind in dict.fromkeys(job.settings.documents):
            say(f"Writing the {kind} document")
            written.append(write_document(out, kind))
    # The parts of the job before are kept too, so that undoing an edit costs nothing.
    workshop.tidy(before.parts if before else ())
    Record(
        command=command + kept_years(out),
        software=software(),
        checksums=inputs | checksums(out, [out / RESULTS_FILE]),
        documents=[seen_from(out, each) for each in written],
        runs=[seen_from(out, results_file(each)) for each in assessment.run_marks],
        parts=list(workshop.done),
        is_whole=not (workshop.failures or edited_meanwhile),
    ).write(out)
    return results


def written_in(out: Path) -> list[Path]:
    """The report and the documents of the job that has just ended."""
    record = Record.read(out)
    return [out.resolve() / name for name in record.documents] if record else []


@entry_point(JOB)
def assess(
    job: str | PathLike[str],
    out: str | PathLike[str],
    *,
    rules: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Results:
    """Run the yearly job: fit, reweight, diagnose, sensitivities, bridge, sample, advice and document.

    Each part is saved as it finishes. The same call carries on after an interruption, and after an edit does
    only the parts that the edit affects.

    Args:
        job: A job file, or a model file for the default job.
        out: The folder for the results, the report and the documents. Use the same one every year: the job keeps
            earlier years in it, and bridges from the latest.
        rules: A Python file that defines your own harvest rules.
        workers: Processes on this computer; by default one a core.
        progress: Called with a short message as each part begins.

    Raises:
        InputError: Before any long work, if the job or its model is faulty.
    """
    if not isinstance(job, str | PathLike):
        raise refuse(
            "job", f"found a {type(job).__name__}, but expected the path of a job file or a model file"
        )
    file, folder, say = _job_file(Path(job)), Path(out), progress or (lambda message: None)
    rule_file = None if rules is None else Path(rules)
    command = [seen_from(folder, each) for each in (file, rule_file) if each]
    command += own_options.fingerprints(list(own_options.defined())).values()
    check_writable(folder)
    with locked(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The job's own verdict takes in its parts'.
        record = Record.read(folder)
        if record and not current_reuse().fresh and record.still_holds(folder, command + kept_years(folder)):
            say("Nothing has changed since the job was last run.")
            return load_results(folder)
        return _do(file, folder, rule_file, workers, command, say)
