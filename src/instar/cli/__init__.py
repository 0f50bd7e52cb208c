"""The command line.

Each command is a function in a file of its own, listed in `COMMANDS`. All of those files are imported for
`--help`, so they import anything heavy (NumPy included) inside the function.
"""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from instar.cli.interrupts import INTERRUPTED, quiet_interrupts

# The command's name, and the module and attribute of its function (or of its `typer.Typer` group).
COMMANDS = {
    "demo": "instar.cli.demo:demo",
    "example": "instar.cli.example:example",
    "check": "instar.cli.check:check",
    "check-options": "instar.cli.own_options:check_options",
    "fit": "instar.cli.fit:fit",
    "assess": "instar.cli.assess:assess",
    "watch": "instar.cli.watch:watch",
    "sample": "instar.cli.sample:sample",
    "diagnose": "instar.cli.diagnose:diagnose",
    "project": "instar.cli.project:project",
    "compare": "instar.cli.compare:compare",
    "bridge": "instar.cli.bridge:bridge",
    "simtest": "instar.cli.simtest:simtest",
    "mse": "instar.cli.mse:mse",
    "sweep": "instar.cli.sweep:sweep",
    "csa": "instar.cli.csa:csa",
    "lengths": "instar.cli.lengths:lengths",
    "growth": "instar.cli.growth:growth",
    "import": "instar.cli.import_gmacs:importers",
    "report": "instar.cli.report:report",
}


def _spare_start_up_work() -> None:
    """For a process that is Instar's alone."""
    # Imports and tracing make many lasting objects; searching them for garbage took a sixth of a fit.
    gc.set_threshold(1_000_000, 20, 100)
    atexit.register(gc.freeze)
    # Our matrices are too small for threads, which NumPy and SciPy would each start and leave spinning.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its status."""
    if arguments is None:
        _spare_start_up_work()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console that is not UTF-8 must not stop a run.
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with quiet_interrupts(until_exit=arguments is None):
            from instar.cli.app import run_app

            status = run_app(COMMANDS, words)
    except KeyboardInterrupt:
        status = INTERRUPTED
    sys.exit(status)
