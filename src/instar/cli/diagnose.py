"""`instar diagnose`."""

from typing import Annotated, Any

import typer

from instar.cli.saved import say_heading, say_verdicts, subject_of
from instar.cli.shell import AsJson, Fresh, ModelOrFit, OutOrSame, Seed, TimeLimit, running


def _count(flag: str, meaning: str) -> Any:
    return typer.Option(flag, min=0, metavar="N", help=meaning)


def diagnose(
    model: ModelOrFit,
    out: OutOrSame = None,
    peels: Annotated[int | None, _count("--peels", "Retrospective runs (default 5).")] = None,
    hindcasts: Annotated[int | None, _count("--hindcasts", "Years to predict (default: as peels).")] = None,
    prospective: Annotated[
        int | None, _count("--prospective", "Runs without early data (default 3).")
    ] = None,
    jitters: Annotated[int | None, _count("--jitters", "Fits from scattered starts (default 20).")] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            "--profile",
            metavar="NAME",
            help="A parameter or quantity, or 'none'; repeatable (default: depletion).",
        ),
    ] = None,
    bootstrap: Annotated[int | None, _count("--bootstrap", "Parametric bootstrap fits (default 0).")] = None,
    reweight: Annotated[
        str | None,
        typer.Option(
            "--reweight", metavar="METHOD", help="Reweight compositions: francis or mcallister_ianelli."
        ),
    ] = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    fresh: Fresh = False,
    as_json: AsJson = False,
) -> None:
    """Test a fit: residuals, retrospectives, hindcasts, jitter, profiles, sensitivities, bootstrap.

    Options replace the model file's [diagnostics]. A fit of the same model in DIR is reused.
    The same command resumes an interrupted run.
    """
    with running(as_json, time_limit, fresh=fresh, resumes=True) as run:
        subject = subject_of(run, "diagnose", model, out)
        out = subject.out

        from instar.diagnostics import diagnosis

        results = diagnosis.diagnose(
            subject.model,
            subject.fit,
            peels=peels,
            hindcasts=hindcasts,
            prospective=prospective,
            jitters=jitters,
            profiles=[] if profile == ["none"] else profile or None,
            bootstrap=bootstrap,
            reweight=reweight,
            seed=seed,
            checkpoints=out,
            progress=run.progress,
        )
        if unfinished := results.summaries["diagnose"].get("unfinished"):
            run.stop_early(f"Not yet done: {', '.join(unfinished)}.")
        report, summary = run.save(results, out, subject.model_file), results.summaries["diagnose"]
        say_heading(run, results)
        say_verdicts(run, summary["findings"])
        for analysis in summary["analyses"].values():
            say_verdicts(run, analysis["verdicts"])
        run.say(f"{summary['refits']} refits, of which {summary['failed_refits']} did not converge.")
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])
