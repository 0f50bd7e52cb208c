"""`instar import gmacs`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from instar.cli.shell import AsJson, Run, running

if TYPE_CHECKING:
    from instar.inputs.problems import Problem

CHECK_FILE = "import-check.html"
_YEARS_SHOWN = 6

importers = typer.Typer(help="Bring over an assessment from another program.", rich_markup_mode=None)


@importers.command()
def gmacs(
    starter: Annotated[Path, typer.Argument(metavar="STARTER", help="gmacs.dat, or its folder.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the model.")],
    pin: Annotated[
        Path | None,
        typer.Option("--pin", metavar="FILE", help="Start from this gmacs.par, gmacs.pin or Gmacsall.out."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files in DIR that differ.")] = False,
    no_check: Annotated[
        bool, typer.Option("--no-check", help="Do not compare with Gmacsall.out or gmacs.par.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a GMACS assessment as DIR/model.toml and its tables, and compare it with GMACS's results."""
    with running(as_json) as run:
        from instar.gmacs.importer import MODEL_FILE, NOTES_FILE, import_gmacs
        from instar.gmacs_check.stored_run import has_stored_run

        run.progress("Reading the GMACS files")
        model = import_gmacs(starter, out, pin=pin, overwrite=overwrite)
        for note in model.notes:
            run.warn(f"Note: {note}")
        check = None
        if not no_check and has_stored_run(starter):
            check = _check(run, starter, out, model.name, model.notes)
            if pin is None and check["parameters_from"]:
                run.say(
                    "A fit from other starting values may find another minimum. "
                    f"To start from these, add --pin with {check['parameters_from']}."
                )
        elif (out / CHECK_FILE).exists():
            run.warn(f"Note: {out / CHECK_FILE} is from an earlier import.")
        count = model.describe()["n_parameters"]
        run.say(
            f"{model.name}: {count} parameters and {len(model.datasets)} data sets, in {out / MODEL_FILE}."
        )
        run.say(
            f"The notes are in {out / NOTES_FILE}. Next: instar fit {out / MODEL_FILE} --out {out / 'fit'}"
        )
        notes = [vars(note) for note in model.notes]
        run.finish(
            {"model": (out / MODEL_FILE).resolve(), "n_parameters": count, "notes": notes, "check": check}
        )


def _check(run: Run, starter: Path, out: Path, stock: str, notes: "tuple[Problem, ...]") -> dict[str, Any]:
    """Show the import beside GMACS's results, and write the page."""
    from instar.gmacs.importer import write_files
    from instar.gmacs_check.check import check_import
    from instar.report.gmacs_check import draw_check, furthest, side_by_side

    run.progress("Comparing with GMACS's results")
    check = check_import(starter, run.progress)
    write_files({CHECK_FILE: draw_check(stock, check, notes).decode()}, out, overwrite=True)
    years = check.biomass
    if years:
        spaced = years[:: -max(len(years) // _YEARS_SHOWN, 1)]
        years = [pair for pair in years if pair in spaced or pair is furthest(check.biomass)]
    for pairs, heading, relative in (
        (check.likelihood, "Likelihood", False),
        (years, "Mature biomass", True),
        (check.reference_points, "Reference points", True),
    ):
        if pairs:
            run.table(*_aligned(*side_by_side(pairs, heading, relative)))
            run.say()
    run.say(check.verdict)
    for remark in check.remarks:
        run.say(remark)
    run.say(f"Side by side: {out / CHECK_FILE}")
    return check.summary() | {"page": (out / CHECK_FILE).resolve()}


def _aligned(header: list[str], rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """The figures are text by now, which a table would set to the left."""
    width = max(len(cell) for row in [header, *rows] for cell in row[1:])
    header, *rows = ([row[0], *(cell.rjust(width) for cell in row[1:])] for row in [header, *rows])
    return header, rows
