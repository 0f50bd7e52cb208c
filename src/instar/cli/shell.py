"""What every command shares: `--json`, progress, errors and the exit status.

def command(path: ModelFile, as_json: AsJson = False) -> None:
    with running(as_json) as run:
        run.progress("Working")
        run.say("A line for people")
        run.finish({"figure": 1.0}, converged=True)
"""

import json
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from instar.inputs.problems import InputError

if TYPE_CHECKING:
    from rich.status import Status

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object of headline figures.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="The model file (TOML).")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder of saved results.")]
Out = Annotated[
    Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for results and the report.")
]

Replicates = Annotated[
    int | None, typer.Option("--replicates", min=1, metavar="N", help="How many replicates to run.")
]
Seed = Annotated[
    int | None, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same results.")
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Processes on this computer (default: one a core)."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead."),
]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _printable(text: str) -> str:
    """A user's text must not be able to steer the terminal."""
    return _CONTROL.sub("?", text)


def print_json(figures: Mapping[str, Any], stream: TextIO | None = None) -> None:
    """Print one line of strict JSON, in ASCII, with NaN as null."""
    from instar.results.plain import plain

    print(json.dumps(plain(figures), allow_nan=False), file=stream or sys.stdout, flush=True)


class Run:
    """A command's voice. Answers go to standard output; progress and warnings go to standard error."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.status = 0
        self.figures: Mapping[str, Any] = {}
        self._stdout = sys.stdout
        self._spinner: Status | None = None

    def progress(self, text: str) -> None:
        """Say what is happening now: on one changing line at a terminal, otherwise on a line of its own."""
        if not sys.stderr.isatty():
            print(_printable(text), file=sys.stderr, flush=True)
            return
        from rich.console import Console
        from rich.text import Text

        if self._spinner is None:
            self._spinner = Console(stderr=True).status("", spinner="line", refresh_per_second=4)
            self._spinner.start()
        self._spinner.update(Text(_printable(text)))

    def say(self, text: str = "") -> None:
        """Print a line of the answer, unless the answer is JSON."""
        if not self.as_json:
            self.stop_progress()
            print(_printable(text), file=self._stdout, flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print a small table as part of the answer, with columns of numbers set to the right."""
        from rich.cells import cell_len

        from instar.report.blocks import cell_text

        body = list(rows)
        lines = [
            list(header),
            *([cell_text(cell).replace("−", "-").replace("–", "-") for cell in row] for row in body),
        ]
        for column in range(len(header)):
            width = max(cell_len(line[column]) for line in lines)
            is_text = any(isinstance(row[column], str) for row in body)
            for line in lines:
                gap = " " * (width - cell_len(line[column]))
                line[column] = line[column] + gap if is_text else gap + line[column]
        for line in lines:
            self.say(f"  {'  '.join(line)}".rstrip())

    def warn(self, text: str) -> None:
        """Print a line on standard error."""
        self.stop_progress()
        print(_printable(text), file=sys.stderr, flush=True)

    def finish(self, figures: Mapping[str, Any], *, converged: bool = True) -> None:
        """Set the figures that `--json` prints, and exit status 3 if the analysis did not converge."""
        self.figures = figures
        self.status = 0 if converged else NOT_CONVERGED

    def fail(self, status: int, message: str, problems: Sequence[Mapping[str, str]] = ()) -> None:
        self.warn(message)
        self.figures = {"error": message, "problems": list(problems)}
        self.status = status

    def stop_progress(self) -> None:
        if self._spinner is not None:
            self._spinner.stop()
            self._spinner = None


@contextmanager
def running(as_json: bool) -> Iterator[Run]:
    """Run a command's body, turning whatever ends it into a message, JSON if wanted, and an exit status."""
    from instar.report import ReportError

    run = Run(as_json)
    try:
        # A library or a user's rule that prints must not spoil the JSON.
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            try:
                yield run
            finally:
                run.stop_progress()
    except InputError as error:
        heading = "Error: " if len(error.problems) == 1 else f"Error: {len(error.problems)} problems.\n"
        run.fail(BAD_INPUT, f"{heading}{error}", [vars(problem) for problem in error.problems])
    except BrokenPipeError:  # As in `instar check model.toml | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        run.status = FAILED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        run.fail(BAD_INPUT, f"Error: {place}{error.strerror or error}")
    except MemoryError:
        run.fail(FAILED, "Error: out of memory. Try fewer workers, or a smaller model.")
    except ReportError as error:
        run.fail(FAILED, f"Error: {error}")
    except KeyboardInterrupt:
        run.fail(INTERRUPTED, "Interrupted. Saved results are intact.")
    except (typer.Exit, typer.BadParameter):
        raise
    except Exception as error:
        traceback.print_exc()
        run.fail(FAILED, f"Error: a fault in Instar, not in your input: {error!r}")
    if as_json:
        print_json(run.figures)
    if run.status:
        raise typer.Exit(run.status)
