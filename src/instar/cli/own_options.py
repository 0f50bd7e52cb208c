"""`--options`, which every command that reads a model takes, and `instar check-options`."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from instar.cli.shell import AsJson, running
from instar.inputs.problems import InputError

Options = Annotated[
    list[str] | None,
    typer.Option("--options", metavar="FILE", help="Run this Python file, or module, of your own options."),
]

_WITHOUT_MODELS = ("demo", "example", "check-options", "csa", "lengths")


def with_own_options(name: str, command: Callable[..., None]) -> Callable[..., None]:
    """The command with `--options`, if it can have any use for them."""
    if name in _WITHOUT_MODELS:
        return command

    @wraps(command)
    def wrapped(*, own_options: list[str] | None = None, **arguments: Any) -> None:
        try:
            for source in own_options or ():
                from instar import own

                with redirect_stdout(sys.stderr):  # What the file prints must not spoil the JSON.
                    own.load(source)
        except (InputError, OSError):
            with running(arguments.get("as_json", False)):
                raise
        command(**arguments)

    signature = inspect.signature(command, eval_str=True)
    added = inspect.Parameter("own_options", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Options)
    parameters = [*signature.parameters.values(), added]
    wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped


def check_options(
    source: Annotated[str, typer.Argument(metavar="FILE", help="Your Python file, or module. It is run.")],
    fit: Annotated[
        Path | None, typer.Option("--fit", metavar="DIR", help="Try harvest rules on the fit in this folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Put your own options through the tests of their families."""
    with running(as_json) as run:
        from instar import own

        passed = own.check(source, fit=fit)
        for name, tests in passed.items():
            run.say(name)
            run.say("".join(f"  {test}.\n" for test in tests))
        run.say("No problems found.")
        run.finish({"passed": passed})
