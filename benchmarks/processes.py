"""Timing whole `instar` processes, as a user meets them. Needs a POSIX system, for CPU time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    output: str

    @property
    def figures(self):
        return json.loads(self.output)


def instar(*arguments, cache):
    """Run one command with its compilations kept in `cache`. CPU time includes any workers."""
    command = [sys.executable, "-m", "instar", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=errors, env=os.environ | {"INSTAR_CACHE": str(cache)}
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(
                f"instar {' '.join(command[3:])} failed:\n{errors.read()[-2000:]}{output.read()[-2000:]}"
            )
        return Timing(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6, output.read())


class Targets:
    """Prints each figure beside its target, and fails at the end if any was missed."""

    def __init__(self):
        self.missed = False

    def at_most(self, name, value, limit, unit):
        self._show(name, f"{value:8.3g} {unit}", f"at most {limit:g}", value <= limit)

    def faster(self, name, ours, theirs, times, unit):
        figure = f"{ours:8.3g} {unit}, {theirs / ours:.1f} times faster than {theirs:g}"
        self._show(name, figure, f"at least {times:g} times", theirs / ours >= times)

    def _show(self, name, figure, target, met):
        self.missed |= not met
        print(f"{name:42}{figure:52}{target:20}{'ok' if met else 'MISS'}", flush=True)

    def finish(self):
        sys.exit(int(self.missed))
