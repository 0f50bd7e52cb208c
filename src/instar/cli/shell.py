"""What every command shares: `--json`, progress, errors and the exit status.

def command(path: ModelFile, as_json: AsJson = False) -> None:
    with running(as_json) as run:
        run.progress("Working")
        run.say("A line for people")
        run.finish({"figure": 1.0}, converged=True)
"""

import json
import logging
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from instar.cli import interrupts
from instar.cli.without_dask import start_xarray
from instar.inputs.problems import InputError
from instar.parallel import controls

if TYPE_CHECKING:
    from rich.status import Status

    from instar.results import Results

FAILED, BAD_INPUT, NOT_CONVERGED, OUT_OF_TIME = 1, 2, 3, 4

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object of headline figures.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="The model file (TOML).")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder of saved results.")]
Out = Annotated[
    Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for results and the report.")
]
ModelOrFit = Annotated[
    Path, typer.Argument(metavar="MODEL", help="The model file, or the folder of a saved fit to add to.")
]
OutOrSame = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="DIR", help="The folder for results; by default, the saved fit's."),
]

Rules = Annotated[
    Path | None, typer.Option("--rules", metavar="FILE", help="Run this Python file of your own rules.")
]
Replicates = Annotated[
    int | None, typer.Option("--replicates", min=1, metavar="N", help="How many replicates to run.")
]
Seed = Annotated[
    int | None, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same results.")
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        min=1,
        metavar="N",
        help="Processes on this computer (default: one a core, if that saves time).",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead."),
]

_SECONDS_IN = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _seconds(text: str) -> float:
    """A length of time: a number of seconds, a number with a unit, or hours:minutes:seconds."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text.strip()):
        seconds = 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])
    elif match := re.fullmatch(r"(\d*\.?\d+) *([a-z]*)", text.strip().lower()):
        seconds = float(match[1]) * _SECONDS_IN.get(match[2] or "s", 0)
    if seconds <= 0:
        raise typer.BadParameter(f"found '{text}', but expected a time such as 90s, 30m, 2h or 01:30:00")
    return seconds


TimeLimit = Annotated[
    float | None,
    typer.Option(
        "--time-limit", parser=_seconds, metavar="TIME", help="Stop cleanly after this long: 90s, 30m, 2h."
    ),
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Start again, using no work that an earlier run saved.")]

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
        self.notices: list[str] = []
        self.stopped_early = False
        self.carry_on = ""
        self._held = ExitStack()
        self._command = ""
        self._stdout = sys.stdout
        self._spinner: Status | None = None

    def claim(self, out: Path, command: str, *, needs_arrays: bool = True) -> None:
        """Find out before the work whether its results can be saved, and keep other runs out until the end.

        Args:
            needs_arrays: Whether the work uses xarray. If not, call `start_xarray` once the answer is printed.
        """
        from instar.results import check_writable
        from instar.results.lock import locked

        check_writable(out)
        self._held.enter_context(locked(out, f"`instar {command}`"))
        self._command = command
        if needs_arrays:
            start_xarray()

    def save(self, results: "Results", out: Path, model_file: Path | None = None) -> Path:
        """Write the results and their report in the claimed folder, whatever the time. Returns the report."""
        from instar.report.writing import write_analyses

        self.progress("Drawing the report")
        made = [self._command] if self._command in results.summaries else list(results.summaries)
        with controls.time_limit(None):
            return write_analyses(results, out, made, model_file).resolve()

    def release(self) -> None:
        self.stop_progress()
        self._held.close()

    def notice(self, text: str) -> None:
        """Say something about the run itself, such as that saved work is stale. It is in the JSON too."""
        if text not in self.notices:
            self.notices.append(text)
            self.warn(f"Note: {text}")

    def stop_early(self, what_is_kept: str) -> None:
        """The time limit has cut the work short, but there are results to give."""
        self.stopped_early = True
        self.notice(f"Stopped at the time limit. {what_is_kept} {self.carry_on}".strip())

    def timed_progress(self, text: str) -> None:
        """Progress, for work that has nothing to keep and so can stop at any step."""
        controls.check_time()
        self.progress(text)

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
        self.status = OUT_OF_TIME if self.stopped_early else 0 if converged else NOT_CONVERGED

    def fail(self, status: int, message: str, problems: Sequence[Mapping[str, str]] = ()) -> None:
        self.warn(message)
        self.figures = {"error": message, "problems": list(problems)}
        self.status = status

    def stop_progress(self) -> None:
        if self._spinner is not None:
            self._spinner.stop()
            self._spinner = None


@contextmanager
def _logged_as_notices(run: Run) -> Iterator[None]:
    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            run.notice(record.getMessage())

    logger, handler = logging.getLogger("instar"), Handler(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def running(
    as_json: bool, time_limit: float | None = None, *, fresh: bool = False, resumes: bool = False
) -> Iterator[Run]:
    """Run a command's body, turning whatever ends it into a message, JSON if wanted, and an exit status.

    Args:
        resumes: Whether the command saves its work as it goes.
    """
    from instar.report import ReportError

    run = Run(as_json)
    again = "Without --fresh, the same command" if fresh else "The same command"
    run.carry_on = f"{again} carries on." if resumes else ""
    try:
        # A library or a user's rule that prints must not spoil the JSON.
        with (
            redirect_stdout(sys.stderr if as_json else sys.stdout),
            interrupts.undisguised(),
            _logged_as_notices(run),
            controls.time_limit(time_limit),
            controls.reusing(fresh=fresh),
        ):
            try:
                yield run
            finally:
                run.release()
    except InputError as error:
        heading = "Error: " if len(error.problems) == 1 else f"Error: {len(error.problems)} problems.\n"
        run.fail(BAD_INPUT, f"{heading}{error}", [vars(problem) for problem in error.problems])
    except BrokenPipeError:  # As in `instar check model.toml | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        run.status = FAILED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        run.fail(BAD_INPUT, f"Error: {place}{error.strerror or error}")
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        run.fail(FAILED, f"Error: out of memory{detail}. Try fewer workers, or a smaller model.")
    except controls.OutOfTime:
        run.stopped_early = True
        advice = run.carry_on or "Allow more time, or ask for less."
        run.fail(
            OUT_OF_TIME,
            f"Stopped at the time limit, with no new results yet. Earlier ones are intact. {advice}",
        )
    except ReportError as error:
        run.fail(FAILED, f"Error: {error}")
    except KeyboardInterrupt:
        run.fail(interrupts.INTERRUPTED, f"Interrupted. Saved results are intact. {run.carry_on}".strip())
    except (typer.Exit, typer.BadParameter):
        raise
    except Exception as error:
        traceback.print_exc()
        run.fail(FAILED, f"Error: a fault in Instar, not in your input: {error!r}")
    if as_json:
        extras = {"notices": run.notices, "stopped_early": run.stopped_early}
        print_json({**run.figures, **{name: value for name, value in extras.items() if value}})
    if run.status:
        raise typer.Exit(run.status)
