"""`instar fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from instar.cli.saved import model_path, say_heading, say_notes, say_verdicts
from instar.cli.shell import AsJson, ModelFile, Out, Run, TimeLimit, running
from instar.cli.stale import note_outdated_advice
from instar.cli.without_dask import start_xarray


def fit(
    model: ModelFile,
    out: Out,
    start: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Start from the estimates of an earlier fit.")
    ] = None,
    sensitivity: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fit this one of the model's [sensitivities].")
    ] = None,
    reweight: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Reweight the compositions: francis or mcallister_ianelli."),
    ] = None,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model: estimates, standard errors and a report."""
    with running(as_json, time_limit) as run:
        fit_and_report(run, model, out, start=start, sensitivity=sensitivity, reweight=reweight)


def fit_and_report(run: Run, model_file: Path, out: Path, **options: Any) -> None:
    """Fit the model, with any `options` of `instar.fit`, save its results in `out`, and give the verdict."""
    from instar.advice.scenarios import check_advice
    from instar.model.model import load_model

    model = load_model(model_file)
    check_advice(model)
    run.claim(out, "fit", needs_arrays=any(options.values()))
    say_notes(run, model)

    from instar.diagnostics.runs import fit as fit_model
    from instar.report.fit.wording import stock_in_words

    results = fit_model(model, **options, progress=run.progress)
    summary = results.summaries["fit"]
    say_heading(run, results)
    say_verdicts(run, summary["findings"])
    if summary["converged"]:
        run.say(stock_in_words(results).replace("−", "-"))
    start_xarray()
    note_outdated_advice(run, model, out)
    report = run.save(results, out, model_path(model))
    run.say(f"Report: {report}")
    run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])
