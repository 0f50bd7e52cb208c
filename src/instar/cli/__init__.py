"""The command line.

Each command is a function in a file of its own, listed in `COMMANDS`. All of those files are imported for
`--help`, so they import anything heavy (NumPy included) inside the function.
"""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from instar.cli.shell import BAD_INPUT, INTERRUPTED, print_json

# The command's name, and the module and attribute of its function (or of its `typer.Typer` group).
COMMANDS = {
    "demo": "instar.cli.demo:demo",
    "example": "instar.cli.example:example",
    "check": "instar.cli.check:check",
    "fit": "instar.cli.fit:fit",
    "sample": "instar.cli.sample:sample",
    "diagnose": "instar.cli.diagnose:diagnose",
    "project": "instar.cli.project:project",
    "compare": "instar.cli.compare:compare",
    "simtest": "instar.cli.simtest:simtest",
    "mse": "instar.cli.mse:mse",
    "sweep": "instar.cli.sweep:sweep",
    "csa": "instar.cli.csa:csa",
    "lengths": "instar.cli.lengths:lengths",
    "growth": "instar.cli.growth:growth",
    "import": "instar.cli.import_gmacs:importers",
    "report": "instar.cli.report:report",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"instar {version('instar')}")
        raise typer.Exit


def _instar(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Assess stocks that cannot be aged, and test ways to manage them. Start with: instar demo

    Exit status: 0 done, 2 bad input, 3 not converged (results are still written).
    """


def build_app() -> typer.Typer:
    """The application with all its commands."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_instar)
    for name, target in COMMANDS.items():
        module, _, attribute = target.partition(":")
        command = getattr(import_module(module), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its status."""
    if arguments is None:
        # Imports and tracing make many lasting objects; searching them for garbage took a sixth of a fit.
        gc.set_threshold(100_000, 20, 100)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console that is not UTF-8 must not stop a run.
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = build_app()(words, prog_name="instar", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except Exception as error:
        # Typer's usage errors are Click's in some versions and its own in others.
        usage_error: Any = error
        if not hasattr(usage_error, "format_message"):
            raise
        usage_error.show()
        if "--json" in words:
            print_json({"error": usage_error.format_message(), "problems": []})
        status = BAD_INPUT
    sys.exit(status or 0)
