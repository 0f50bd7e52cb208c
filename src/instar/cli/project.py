"""`instar project`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from instar.cli.saved import say_heading, say_verdicts
from instar.cli.shell import AsJson, ResultsFolder, Rules, Run, Seed, TimeLimit, running
from instar.cli.stale import open_fit

SettingsFile = Annotated[
    Path | None,
    typer.Option("--settings", metavar="FILE", help="A TOML file whose [advice] is laid over the model's."),
]
Catches = Annotated[
    list[float] | None, typer.Option("--catch", metavar="C", help="A constant catch to try; repeat for more.")
]
Rates = Annotated[
    list[float] | None, typer.Option("--rate", metavar="F", help="A constant rate to try; repeat for more.")
]
Length = Annotated[int | None, typer.Option("--years", metavar="N", help="Years to project (default: 5).")]
Draws = Annotated[int | None, typer.Option("--draws", metavar="N", help="Draws to project (default: 500).")]


def project(
    directory: ResultsFolder,
    settings: SettingsFile = None,
    catch: Catches = None,
    rate: Rates = None,
    years: Length = None,
    draws: Draws = None,
    uncertainty: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE", help="mode, covariance or posterior (default: the best that DIR has)."
        ),
    ] = None,
    seed: Seed = None,
    rules: Rules = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="Write here, and leave DIR as it is.")
    ] = None,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Add reference points, projections and a decision table to a saved fit."""
    with running(as_json, time_limit) as run:
        from instar.results.folder import results_folder

        chosen = advice_settings(
            settings, catch, rate, years, draws=draws, uncertainty=uncertainty, seed=seed
        )
        out = out or results_folder(directory)
        run.claim(out, "project")
        saved = open_fit(run, directory)

        from instar.advice import adviser
        from instar.report.advice.wording import status_sentences

        results = adviser.project(saved.results, chosen, rules=rules, progress=run.timed_progress)
        results.summaries["project"]["findings"] += saved.findings
        report, summary = run.save(results, out, saved.model_file), results.summaries["project"]
        say_heading(run, results)
        say_verdicts(run, summary["findings"])
        for sentence in status_sentences(summary, results.tables["reference_points"]):
            run.say(sentence)
        say_decisions(run, summary)
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])


def advice_settings(
    file: Path | None,
    catches: list[float] | None,
    rates: list[float] | None,
    length: int | None,
    **others: Any,
) -> dict[str, Any]:
    """The settings of a file, with those of the flags laid over them."""
    from instar.inputs.documents import read_toml
    from instar.inputs.problems import refuse

    settings: dict[str, Any] = {}
    if file is not None:
        document = read_toml(file)
        unused = [name for name in document if name not in ("advice", "format")]
        if unused or not isinstance(document.get("advice"), dict):
            found = f"found '{unused[0]}'" if unused else "found no [advice] section"
            raise refuse(
                file.name, f"{found}. Expected only [advice], since the rest of a model needs a new fit"
            )
        settings = document["advice"]
    projection: dict[str, Any] = {} if length is None else {"length": length}
    if catches or rates:
        settings.pop("scenarios", None)
        projection |= {"catches": catches or [], "rates": rates or []}
    if projection and isinstance(own := settings.get("projection", {}), dict):
        settings["projection"] = own | projection
    return settings | {name: value for name, value in others.items() if value is not None}


def say_decisions(run: Run, summary: dict[str, Any]) -> None:
    from instar.report.advice.wording import decision_rows, risk_sentence, zone_rows

    run.say()
    run.table(*decision_rows(summary, intervals=False))
    if summary.get("zones"):
        run.say()
        run.table(*zone_rows(summary, intervals=False))
    run.say(f"\n{risk_sentence(summary)}")
