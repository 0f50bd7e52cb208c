"""The command line.

Each command is a function in a file of its own, listed in `COMMANDS`. All of those files are imported for
`--help`, so they import anything heavy (NumPy included) inside the function.
"""

import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from instar.cli import garbage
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


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its status."""
    if arguments is None:
        garbage.search_less()
        # Our matrices are too small for threads, which NumPy and SciPy would each start and leave spinning.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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
