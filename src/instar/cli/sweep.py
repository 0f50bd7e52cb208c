"""`instar sweep`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from instar.cli.saved import say_checked, say_verdicts
from instar.cli.shell import AsJson, Out, Run, TimeLimit, running
from instar.cli.stale import note_edited_sources

_MOST_ROWS = 30


def sweep(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The sweep's study file (TOML).")],
    out: Out,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Run a model over a grid of inputs: tables, contours and crossings."""
    with running(as_json, time_limit) as run:
        from instar.studies.sweep.plan import prepare
        from instar.studies.sweep.running import run_sweep

        run.progress("Checking the sweep")
        checked = prepare(study)
        run.claim(out, "sweep")
        note_edited_sources(run, study)
        results = run_sweep(checked, run.progress)
        if len(results.tables["sweep_grid"]) < math.prod(checked.shape):
            run.stop_early("These results are of part of the grid.")
        report, summary = run.save(results, out), results.summaries["sweep"]
        run.say(f"{results.title}\n{summary['simulated']}\n")
        run.say(f"{summary['combinations']:,} combinations.")
        if summary["catch_not_taken"]:
            run.say(f"In {summary['catch_not_taken']:,} the stock cannot supply the catches.")
        if summary["invalid"]:
            run.say(f"In {summary['invalid']:,} the values do not make a valid model; see sweep_grid.csv.")
        if summary["crossings"]:
            columns = [*(axis["name"] for axis in summary["axes"]), "solved"]
            run.say("The targets are met at:")
            run.table(columns, [[row[c] for c in columns] for row in summary["crossings"][:_MOST_ROWS]])
        elif summary["crossings"] is not None:
            run.say("No place was found on this grid where the targets are met.")
        say_verdicts(run, summary["findings"])
        for note in summary["notes"]:
            run.say(f"Note: {note}")
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report})


def check_sweep(run: Run, study: Path) -> None:
    """What `instar check` does for a sweep."""
    from instar.studies.sweep.plan import prepare
    from instar.studies.sweep.running import describe

    checked = prepare(study)
    summary = describe(checked)
    run.say(f"{summary['name']}\n")
    rows = [[axis.name, ", ".join(axis.keys), len(axis.labels)] for axis in checked.axes]
    run.table(["Axis", "Key", "Values"], rows)
    run.say(f"\n{summary['combinations']:,} combinations, reporting {', '.join(checked.quantities)}.")
    findings = checked.study.findings()
    say_checked(run, checked.notes, findings, "The sweep can be run")
    run.finish({"valid": True, **summary, "notes": checked.notes, "findings": findings})
