"""`instar import gmacs`."""

from pathlib import Path
from typing import Annotated

import typer

from instar.cli.shell import AsJson, running

importers = typer.Typer(help="Bring over an assessment from another program.", rich_markup_mode=None)


@importers.command()
def gmacs(
    starter: Annotated[Path, typer.Argument(metavar="STARTER", help="gmacs.dat, or its folder.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the model.")],
    pin: Annotated[
        Path | None, typer.Option("--pin", metavar="FILE", help="Start from this gmacs.par or gmacs.pin.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files in DIR that differ.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a GMACS assessment as DIR/model.toml and its tables."""
    with running(as_json) as run:
        from instar.gmacs.importer import MODEL_FILE, NOTES_FILE, import_gmacs

        run.progress("Reading the GMACS files")
        model = import_gmacs(starter, out, pin=pin, overwrite=overwrite)
        for note in model.notes:
            run.warn(f"Note: {note}")
        count = model.describe()["n_parameters"]
        run.say(
            f"{model.name}: {count} parameters and {len(model.datasets)} data sets, in {out / MODEL_FILE}."
        )
        run.say(
            f"The notes are in {out / NOTES_FILE}. Next: instar fit {out / MODEL_FILE} --out {out / 'fit'}"
        )
        notes = [vars(note) for note in model.notes]
        run.finish({"model": (out / MODEL_FILE).resolve(), "n_parameters": count, "notes": notes})
