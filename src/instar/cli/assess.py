"""`instar assess`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instar.cli.shell import AsJson, Fresh, Out, Rules, Run, TimeLimit, Workers, running

if TYPE_CHECKING:
    from instar.results import Results


def assess(
    job: Annotated[
        Path, typer.Argument(metavar="FILE", help="A job file, or a model file for the default job.")
    ],
    out: Out,
    rules: Rules = None,
    workers: Workers = None,
    time_limit: TimeLimit = None,
    fresh: Fresh = False,
    as_json: AsJson = False,
) -> None:
    """Run the yearly job: fit, diagnostics, sensitivities, bridge, advice and the document.

    The same command resumes an interrupted job, and after an edit redoes only what the edit affects.
    Use the same DIR every year: earlier years are kept in it, and the bridge starts from the latest.
    """
    with running(as_json, time_limit, fresh=fresh, resumes=True) as run:
        from instar.yearly import running as yearly

        run.claim(out, "assess")
        results = yearly.assess(job, out, rules=rules, workers=workers, progress=run.progress)
        _say(run, results)
        written = yearly.written_in(out)
        for file in written:
            run.say(f"{'Report' if file.suffix == '.html' else 'Document'}: {file}")
        places = {"results": out.resolve(), "report": written[0], "documents": written[1:]}
        run.finish(
            {"converged": results.converged, **results.summaries, **places}, converged=results.converged
        )


def _say(run: Run, results: "Results") -> None:
    from instar.report.glance import as_text

    run.say(as_text(results, with_tables=False))
