"""`instar example`."""

from pathlib import Path
from typing import Annotated

import typer

from instar.cli.shell import AsJson, running


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave out to list the examples.")
    ] = None,
    directory: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to write it (default: ./NAME).")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or write one to edit."""
    with running(as_json) as run:
        from instar.examples import copy_example, list_examples

        if name is None:
            examples = list_examples()
            run.table(["Example", "What it is"], examples.items())
            run.say("\nWrite one to edit with: instar example NAME DIR")
            run.finish({"examples": examples})
            return
        folder = directory or Path(name)
        copied = copy_example(name, folder)
        for path in copied.kept:
            run.warn(f"Kept your {path}, which differs from the example's.")
        run.say(f"The example '{name}' is in {folder}. Start with {folder / 'README.md'}.")
        run.finish({"example": name, "directory": folder.resolve(), **vars(copied)})
