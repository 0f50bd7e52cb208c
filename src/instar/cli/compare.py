"""`instar compare`."""

from pathlib import Path
from typing import Annotated

import typer

from instar.cli.project import (
    Catches,
    Draws,
    Length,
    Rates,
    SettingsFile,
    advice_settings,
    say_decisions,
)
from instar.cli.saved import say_verdicts
from instar.cli.shell import AsJson, Out, Rules, Seed, TimeLimit, running
from instar.cli.stale import open_fit
from instar.inputs.problems import Problems, refuse


def compare(
    directories: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of saved fits.")],
    out: Out,
    folds: Annotated[
        int | None, typer.Option(metavar="N", help="Cross-validate, leaving out N blocks of years in turn.")
    ] = None,
    ensemble: Annotated[
        str | None,
        typer.Option(
            metavar="WEIGHTS", help="Pool the fits' projections: equal, aic, stacking, or weights like 2:1:1."
        ),
    ] = None,
    settings: SettingsFile = None,
    catch: Catches = None,
    rate: Rates = None,
    years: Length = None,
    draws: Draws = None,
    seed: Seed = None,
    rules: Rules = None,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Set fits side by side, with AIC, cross-validation and an ensemble's advice."""
    with running(as_json, time_limit) as run:
        chosen = advice_settings(settings, catch, rate, years, draws=draws, seed=seed)
        problems, fits = Problems(), {}
        for label, directory in _labelled(directories, out).items():
            with problems.collecting():
                fits[label] = open_fit(run, directory)
        problems.raise_if_any()
        run.claim(out, "compare")

        from instar.comparison import comparing
        from instar.report.advice.wording import comparison_sentences, model_rows

        results = comparing.compare(
            {label: fit.results for label, fit in fits.items()},
            folds=folds,
            ensemble=_weights(ensemble),
            settings=chosen,
            rules=rules,
            progress=run.timed_progress,
        )
        # One file that was edited between the fits is how variants are made, and no surprise.
        files = [fit.model_file for fit in fits.values()]
        for fit in fits.values():
            if files.count(fit.model_file) == 1:
                results.summaries["compare"]["findings"] += fit.findings
        report, summary = run.save(results, out), results.summaries["compare"]
        run.say(results.title)
        if summary["simulated"]:
            run.say(f"Simulated data: {summary['simulated']}")
        say_verdicts(run, summary["findings"])
        run.table(*model_rows(summary))
        for sentence in comparison_sentences(summary):
            run.say(sentence)
        if summary["ensemble"]:
            say_verdicts(run, summary["ensemble"]["findings"])
            say_decisions(run, summary["ensemble"])
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])


def _labelled(directories: list[Path], out: Path) -> dict[str, Path]:
    """Each folder by as much of the end of its path as tells them all apart."""
    folders = [(each.parent if each.is_file() else each).resolve() for each in directories]
    for given, folder in zip(directories, folders, strict=True):
        if folders.count(folder) > 1:
            raise refuse(str(given), "this folder is given twice")
        if folder == out.resolve():
            raise refuse(str(out), "the comparison would replace this fit. Give --out a folder of its own")
    depth = 1
    while len(labels := {"/".join(folder.parts[-depth:]): None for folder in folders}) < len(folders):
        depth += 1
    return dict(zip(labels, directories, strict=True))


def _weights(text: str | None) -> str | list[float] | None:
    try:
        return text and [float(part) for part in text.split(":")]
    except ValueError:
        return text
