"""`instar mse`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from instar.cli.saved import run_study, say_checked, say_verdicts
from instar.cli.shell import (
    AsJson,
    Fresh,
    Out,
    Replicates,
    Rules,
    Run,
    Scheduler,
    Seed,
    TimeLimit,
    Workers,
    running,
)
from instar.cli.stale import note_edited_sources
from instar.parallel.rule_files import watching_rule_files


def mse(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).")],
    out: Out,
    scenario: Annotated[
        list[str] | None, typer.Option("--scenario", metavar="NAME", help="Repeat for several, or say 'all'.")
    ] = None,
    strategy: Annotated[
        list[str] | None, typer.Option("--strategy", metavar="NAME", help="Repeat for several, or say 'all'.")
    ] = None,
    rules: Rules = None,
    replicates: Replicates = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    fresh: Fresh = False,
    as_json: AsJson = False,
) -> None:
    """Test management strategies in a closed loop, with a refit every year.

    If it is stopped, the same command carries on.
    """
    with running(as_json, time_limit, fresh=fresh, resumes=True) as run:
        from instar.studies.loop.evaluation import mse as evaluate

        run.claim(out, "mse")
        note_edited_sources(run, study)
        evaluation = partial(
            evaluate,
            study,
            scenarios=scenario,
            strategies=strategy,
            rules=rules,
            seed=seed,
            directory=out,
            workers=workers,
            scheduler=scheduler,
            progress=run.progress,
        )
        with watching_rule_files(rules, out):
            results = run_study(run, evaluation, replicates)
        report, summary = run.save(results, out), results.summaries["mse"]

        from instar.report.closed_loop.scorecard import headline_level, scorecards

        run.say(f"{results.title}: {summary['replicates']:,} simulated replicates (± Monte Carlo error)")
        if summary["assumed"]:
            run.say(summary["assumed"])
        _say_future(run, summary["future"])
        performance = results.tables["performance"]
        for area, rows in performance[performance["level"] == headline_level(performance)].groupby(
            "area", sort=False
        ):
            for title, table in scorecards(rows, summary).items():
                run.say(f"\n{title}" if area == "all" else f"\n{title}: {area}")
                run.table(list(table.columns), table.to_numpy().tolist())
        run.say(f"\n{summary['refits']:,} refits, of which {summary['failed_refits']:,} failed.")
        for key, label in (
            ("failed_replicates", "Replicates that failed"),
            ("catches_not_taken", "Catches that could not be taken in full"),
        ):
            if summary[key]:
                run.say(f"{label}: {summary[key]:,} (see events.csv).")
        say_verdicts(run, summary["findings"])
        for note in summary["notes"]:
            run.warn(f"Note: {note}")
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=results.converged)


def _say_future(run: Run, assumptions: list[str]) -> None:
    if assumptions:
        run.say("The future is like the past:")
        run.say("".join(f"  {each}\n" for each in assumptions))


def check_evaluation(run: Run, study: Path) -> None:
    """`instar check` for a closed-loop study: every scenario and every strategy. It runs no rule of the user's."""
    from instar.studies.loop.evaluation import Evaluation
    from instar.studies.study import Study

    evaluation = Evaluation(Study.read(study))
    pairs = evaluation.pairs(["all"], ["all"])
    notes = evaluation.notes(pairs)
    scenarios, strategies = (list(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
    run.say(f"{evaluation.settings.name}\n")
    run.say(f"  Scenarios   {', '.join(scenarios)}\n  Strategies  {', '.join(strategies)}\n")
    future = evaluation.scenario(scenarios[0]).assumed
    _say_future(run, future)
    findings = evaluation.study.findings()
    say_checked(run, notes, findings, "The study can be run")
    summary = {"name": evaluation.settings.name, "scenarios": scenarios, "strategies": strategies}
    run.finish({"valid": True, **summary, "future": future, "notes": notes, "findings": findings})
