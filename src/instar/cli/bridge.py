"""`instar bridge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instar.cli.saved import say_heading, say_verdicts
from instar.cli.shell import AsJson, Run, TimeLimit, Workers, running
from instar.cli.stale import open_fit
from instar.inputs.problems import refuse

if TYPE_CHECKING:
    from instar.model.model import Model
    from instar.results import Results


def bridge(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier model file, or its saved fit.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later one.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder for results and the report.")
    ] = None,
    step: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TITLE=CHANGES", help="A step, such as 'New data=years,new *'; repeat, in order."
        ),
    ] = None,
    earlier: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="A still earlier fit to draw too; repeatable.")
    ] = None,
    only_list: Annotated[
        bool, typer.Option("--list", help="List the steps and their changes; fit nothing.")
    ] = False,
    workers: Workers = None,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Go from one assessment to another a change at a time, and show what each did."""
    with running(as_json, time_limit) as run:
        steps = _steps(step or [])
        if only_list:
            _list(run, old, new, steps)
            return
        if out is None:
            raise refuse("--out", "say where the results should go, as in --out bridge, or give --list")
        for folder in (old, *(earlier or ())):
            if out.resolve() == (folder.parent if folder.name == "results.nc" else folder).resolve():
                raise refuse(str(out), "the bridge would replace this fit. Give --out another folder")
        run.claim(out, "bridge")

        from instar.cli.saved import model_path
        from instar.comparison.bridge import bridging
        from instar.model.given import holds_results
        from instar.model.model import load_model

        given: Model | Results
        if holds_results(new):
            opened = open_fit(run, new, follow_advice=False)
            given, model_file = opened.results, opened.model_file
            for finding in opened.findings:
                run.notice(f"{finding['message']} {finding['advice']}")
        else:
            given = load_model(new)
            model_file = model_path(given)
        results = bridging.bridge(
            old, given, steps=steps, earlier=earlier or [], workers=workers, progress=run.timed_progress
        )
        report, summary = run.save(results, out, model_file), results.summaries["bridge"]
        say_heading(run, results)
        say_bridge(run, results)
        run.say(f"Report: {report}")
        run.finish({**summary, "results": out.resolve(), "report": report}, converged=summary["converged"])


def say_bridge(run: Run, results: "Results") -> None:
    from instar.report.bridge import BridgeView

    view = BridgeView(results)
    frame = view.steps("all")
    run.say()
    run.table(list(frame.columns), frame.to_numpy().tolist())
    run.say()
    run.say(" ".join(view.sentences()).replace("−", "-"))
    say_verdicts(run, view.summary["findings"])


def _steps(options: list[str]) -> dict[str, list[str]]:
    steps: dict[str, list[str]] = {}
    for option in options:
        title, _, names = option.rpartition("=")
        title = title.strip() or names.strip()
        if title in steps:
            raise refuse("--step", f"two steps are called '{title}'")
        steps[title] = [name.strip() for name in names.split(",")]
    return steps


def _list(run: Run, old: Path, new: Path, steps: dict[str, list[str]]) -> None:
    from instar.comparison.bridge.bridging import Bridge
    from instar.model.given import as_model

    route = Bridge(as_model(old), as_model(new), steps).route
    listed = [
        {"step": number, "title": step.title, "change": change.name, "detail": change.detail}
        for number, step in enumerate(route.steps, 1)
        for change in step.changes
    ]
    if listed:
        run.table(["Step", "Title", "Change", "Detail"], [list(each.values()) for each in listed])
    else:
        run.say("Nothing differs that could change the fit or the advice.")
    say_verdicts(run, map(vars, route.findings))
    run.finish({"changes": listed})
