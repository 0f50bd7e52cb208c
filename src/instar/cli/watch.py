"""`instar watch`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instar.cli.saved import say_heading, say_verdicts
from instar.cli.shell import ModelFile, Run, running
from instar.inputs.problems import InputError

if TYPE_CHECKING:
    from instar.inputs.watching import Stamps
    from instar.report.live import Runs

_POLL_SECONDS = 0.05


def watch(
    model: ModelFile,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="The port of the live page (default: any that is free)."
        ),
    ] = 0,
) -> None:
    """Refit whenever the model or one of its tables is saved, and show what moved.

    It saves nothing, and runs until Ctrl-C.
    """
    with running(as_json=False) as run:
        from instar.inputs.text import read_bytes
        from instar.inputs.watching import changed
        from instar.report.live import Runs
        from instar.report.live_server import serving

        read_bytes(model / "model.toml" if model.is_dir() else model)
        runs = Runs()
        with serving(runs, port) as address:
            run.say(f"The live page is at {address}")
            while True:
                stamps = refit(run, model, runs)
                run.say("Watching for changes. Ctrl-C stops.")
                while not (files := changed(stamps)):
                    time.sleep(_POLL_SECONDS)
                time.sleep(_POLL_SECONDS)  # A program may save a file in several steps.
                run.say(f"\nChanged: {', '.join(file.name for file in files)}")


def refit(run: Run, model_file: Path, runs: "Runs") -> "Stamps":
    """Fit the model as it now stands, and say what moved. Returns the files to watch, whatever went wrong."""
    from instar.inference.fitting import fit_from
    from instar.inputs.watching import noting_reads
    from instar.model.model import load_model
    from instar.report.fit.wording import stock_in_words
    from instar.report.live import what_moved

    started, previous = time.perf_counter(), runs.state.converged
    with noting_reads() as stamps:
        try:
            results = fit_from(load_model(model_file), previous)
        except InputError as error:
            runs.failed(str(error))
            run.say(f"Error: {error}")
            return stamps
    runs.add(results)
    summary = results.summaries["fit"]
    say_heading(run, results)
    said = previous.summaries["fit"]["findings"] if previous else []
    say_verdicts(run, [each for each in summary["findings"] if each not in said])
    if repeated := sum(
        each in said and each["level"] == "warning" and not each["accepted"] for each in summary["findings"]
    ):
        run.say(f"Warnings that still stand: {repeated}. They are on the live page.")
    if summary["converged"]:
        run.say(stock_in_words(results).replace("−", "-"))
        if previous is not None:
            moved = what_moved(previous, results)
            run.table(list(moved.columns), moved.to_numpy().tolist())
    run.say(f"That took {time.perf_counter() - started:.1f} s.")
    return stamps
