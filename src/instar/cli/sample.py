"""`instar sample`."""

from typing import Annotated

import typer

from instar.cli.saved import say_heading, say_verdicts, subject_of
from instar.cli.shell import AsJson, Fresh, ModelOrFit, OutOrSame, Seed, TimeLimit, Workers, running


def sample(
    model: ModelOrFit,
    out: OutOrSame = None,
    chains: Annotated[int | None, typer.Option(metavar="N", help="Chains (default 4).")] = None,
    warmup: Annotated[
        int | None, typer.Option(metavar="N", help="Iterations that tune each chain (default 250).")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="Draws from each chain (default: until they are enough).")
    ] = None,
    target_acceptance: Annotated[
        float | None, typer.Option(metavar="P", help="Higher takes smaller steps (default 0.8).")
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    time_limit: TimeLimit = None,
    fresh: Fresh = False,
    as_json: AsJson = False,
) -> None:
    """Draw from the posterior by NUTS.

    A fit of the same model in DIR is reused. The same command resumes an interrupted run, or adds more draws.
    """
    with running(as_json, time_limit, fresh=fresh, resumes=True) as run:
        subject = subject_of(run, "sample", model, out)
        out = subject.out

        from instar.inference import sampling
        from instar.report.posterior_wording import mixing_sentence, status_sentence

        options = {"chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
        given: dict = options | {"target_acceptance": target_acceptance, "workers": workers}
        given = {name: value for name, value in given.items() if value is not None}
        results = sampling.sample(subject.model, subject.fit, **given, checkpoints=out, progress=run.progress)
        if (asked := results.summaries["sample"].get("draws_asked")) is not None:
            run.stop_early(f"Each chain has {results.summaries['sample']['draws']:,} of its {asked:,} draws.")
        if "project" in results.summaries:
            run.notice(f"The advice in {out} was made before these draws. `instar project` would use them.")
        report, summary = run.save(results, out, subject.model_file), results.summaries["sample"]
        say_heading(run, results)
        run.say(mixing_sentence(summary))
        say_verdicts(run, summary["findings"])
        if summary["converged"]:
            run.say(status_sentence(results))
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])
