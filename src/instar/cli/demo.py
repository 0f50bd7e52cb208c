"""`instar demo`."""

from pathlib import Path
from typing import Annotated

import typer

from instar.cli.fit import fit_and_report
from instar.cli.shell import AsJson, running


def demo(
    directory: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where the example and its results go.")
    ] = Path("instar-demo"),
    as_json: AsJson = False,
) -> None:
    """Copy the lobster example, fit it and write its report.

    Files that you have edited are kept, so change DIR/model.toml and run this again to see the effect.
    """
    with running(as_json) as run:
        from instar.examples import copy_example

        for path in copy_example("lobster", directory).kept:
            run.warn(f"Using your {path}, which differs from the example's.")
        fit_and_report(run, directory / "model.toml", directory / "results")
        run.say(f"To try a change, edit {directory / 'model.toml'} and run this command again.")
