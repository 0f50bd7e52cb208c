"""`instar simtest`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instar.cli.saved import run_study, say_checked, say_verdicts
from instar.cli.shell import AsJson, Fresh, Out, Replicates, Run, Scheduler, Seed, TimeLimit, Workers, running
from instar.cli.stale import note_edited_sources

if TYPE_CHECKING:
    from instar.results.results import Results

_MOST_ROWS = 60


def simtest(
    study: Annotated[
        Path,
        typer.Argument(metavar="STUDY", help="The study file (TOML), or for a self-test a fit's folder."),
    ],
    out: Out,
    replicates: Replicates = None,
    seed: Seed = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this scenario; may be repeated.")
    ] = None,
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this estimator; may be repeated.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    fresh: Fresh = False,
    as_json: AsJson = False,
) -> None:
    """Test an assessment on simulated data: how wrong would it be?

    After an interruption, the same command resumes. The exit status is 3 if over a tenth of the fits fail.
    """
    with running(as_json, time_limit, fresh=fresh, resumes=True) as run:
        from instar.studies.simtest.running import prepare

        run.progress("Checking the study")
        test = prepare(study, scenarios=scenario, estimators=estimator)
        run.claim(out, "simtest")
        note_edited_sources(run, study)
        for note in test.notes:
            run.warn(f"Note: {note}")
        testing = partial(
            test.run,
            seed=seed,
            directory=out,
            workers=workers,
            scheduler=scheduler,
            progress=run.progress,
        )
        results = run_study(run, testing, replicates)
        summary = results.summaries["simtest"]
        report = run.save(results, out)
        run.say(f"{results.title}\n{summary['simulated']}")
        say_verdicts(run, summary["findings"])
        if errors := summary["errors"]:
            quantity = errors[0]["quantity"].replace("_", " ")
            run.say(f"\nRelative error (%) of {quantity} in scenario '{errors[0]['scenario']}':")
            rows = [
                [
                    row["estimator"],
                    row["area"],
                    row["statistic"],
                    *(round(row[name], 1) for name in ("bias", "mare", "mare_se")),
                ]
                for row in errors[:_MOST_ROWS]
            ]
            run.table(["Estimator", "Area", "Year", "Bias", "MARE", "Its se"], rows)
        _compare_parameters(run, results)
        lost, asked = summary["failed_replicates"], summary["replicates"] * len(summary["scenarios"])
        run.say(f"\n{summary['fits']:,} fits, of which {summary['failed_fits']:,} failed.")
        if lost:
            run.warn(f"{lost:,} of {asked:,} replicates could not be simulated; see simtest_failures.csv.")
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=results.converged)


def _compare_parameters(run: Run, results: "Results") -> None:
    """The parameters that several estimators estimate."""
    table = results.tables.get("simtest_parameters")
    if table is not None and len(shared := table[table.duplicated(["scenario", "name"], keep=False)]):
        run.say("\nRelative error (%) of parameters:")
        rows = shared[["name", "scenario", "estimator", "bias", "mare"]].head(_MOST_ROWS).round(1)
        run.table(["Parameter", "Scenario", "Estimator", "Bias", "MARE"], rows.to_numpy().tolist())


def check_study(run: Run, study: Path) -> None:
    """What `instar check` does for a simulation test."""
    from instar.studies.simtest.running import prepare

    test = prepare(study)
    summary = test.describe()
    run.say(f"{summary['name']}\n")
    rows = [[each["name"], ", ".join(each["estimators"]), each["fits"]] for each in summary["scenarios"]]
    run.table(["Scenario", "Estimators", "Fits a replicate"], rows)
    run.say(f"\n{summary['replicates']:,} replicates make {summary['fits']:,} fits.")
    say_checked(run, test.notes, test.findings, "The study can be run")
    run.finish({"valid": True, **summary, "notes": test.notes, "findings": test.findings})
