"""`instar fit`."""

from pathlib import Path

from instar.cli.saved import model_path, say_heading, say_notes, say_verdicts
from instar.cli.shell import AsJson, ModelFile, Out, Run, TimeLimit, running
from instar.cli.stale import note_outdated_advice


def fit(model: ModelFile, out: Out, time_limit: TimeLimit = None, as_json: AsJson = False) -> None:
    """Fit a model: estimates, standard errors and a report."""
    with running(as_json, time_limit) as run:
        fit_and_report(run, model, out)


def fit_and_report(run: Run, model_file: Path, out: Path) -> None:
    """Fit the model, save its results in `out`, and give the verdict."""
    from instar.advice.scenarios import check_advice
    from instar.model.model import load_model

    model = load_model(model_file)
    check_advice(model)
    run.claim(out, "fit")
    say_notes(run, model)

    from instar.inference.fitting import fit as fit_model
    from instar.report.fit.wording import status_sentences

    results = fit_model(model, progress=run.progress)
    note_outdated_advice(run, model, out)
    summary = results.summaries["fit"]
    say_heading(run, results)
    say_verdicts(run, summary["findings"])
    if summary["converged"]:
        run.say(" ".join(status_sentences(summary)).replace("−", "-"))
    report = run.save(results, out, model_path(model))
    run.say(f"Report: {report}")
    run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])
