"""Reading the command line, and calling the command."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Annotated, Any

import typer

from instar.cli.interrupts import INTERRUPTED
from instar.cli.own_options import with_own_options
from instar.cli.shell import BAD_INPUT, print_json
from instar.inputs.problems import ConvergenceWarning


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

    Exit status: 0 done, 2 bad input, 3 not converged (results are still written), 4 out of time.
    """


def build_app(commands: Mapping[str, str]) -> typer.Typer:
    """The application with all its commands."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_instar)
    for name, target in commands.items():
        module, _, attribute = target.partition(":")
        command = getattr(import_module(module), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(with_own_options(name, command))
    return app


def run_app(commands: Mapping[str, str], words: list[str]) -> int:
    """Run the command that the words ask for. Returns its exit status."""
    # A command gives its verdict in its own words, and in its exit status.
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    # Setting up the other commands would add a twentieth of a second.
    commands = {words[0]: commands[words[0]]} if words[0] in commands else commands
    try:
        return build_app(commands)(words, prog_name="instar", standalone_mode=False) or 0
    except typer.Abort:
        return INTERRUPTED
    except Exception as error:
        # Typer's usage errors are Click's in some versions and its own in others.
        usage_error: Any = error
        if not hasattr(usage_error, "format_message"):
            raise
        usage_error.show()
        if "--json" in words:
            print_json({"error": usage_error.format_message(), "problems": []})
        return BAD_INPUT
