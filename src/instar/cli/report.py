"""`instar report`."""

from instar.cli.shell import AsJson, ResultsFolder, running
from instar.cli.stale import open_fit


def report(directory: ResultsFolder, as_json: AsJson = False) -> None:
    """Rebuild the report from saved results."""
    with running(as_json) as run:
        from instar.report import rebuild_report

        for finding in open_fit(run, directory, follow_advice=False).findings:
            run.notice(finding["message"])
        run.progress("Drawing the report")
        path = rebuild_report(directory).resolve()
        run.say(f"Report: {path}")
        run.finish({"report": path})
