"""Timing whole `instar` processes, as a user meets them. Needs a POSIX system, for CPU time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@dataclass
class Timing:
    """CPU seconds and `gigabytes` are of all the processes together; `worker_gigabytes` is of the largest worker."""

    seconds: float = 0
    cpu_seconds: float = 0
    gigabytes: float = 0
    worker_gigabytes: float = 0
    output: str = ""

    @property
    def figures(self):
        return json.loads(self.output)

    def watch(self, process, ended):
        cpu = {}
        while not ended.wait(0.25):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                memory = [each.memory_info().rss / 1e9 for each in family]
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
                self.cpu_seconds, self.gigabytes = sum(cpu.values()), max(self.gigabytes, sum(memory))
                self.worker_gigabytes = max(self.worker_gigabytes, *(memory[1:] or memory))


def instar(*arguments, cache, accepted=(0,)):
    """Run one command with its compilations kept in `cache`. It must end with one of the `accepted` statuses."""
    command, timing, ended = (
        [sys.executable, "-m", "instar", *map(str, arguments)],
        Timing(),
        threading.Event(),
    )
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=errors, env=os.environ | {"INSTAR_CACHE": str(cache)}
        )
        watcher = threading.Thread(target=timing.watch, args=(psutil.Process(process.pid), ended))
        watcher.start()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        timing.seconds = time.perf_counter() - started
        ended.set()
        watcher.join()
        output.seek(0)
        errors.seek(0)
        timing.output = output.read()
        if process.returncode not in accepted:
            sys.exit(
                f"instar {' '.join(command[3:])} failed:\n{errors.read()[-2000:]}{timing.output[-2000:]}"
            )
    # Watching misses what happens between two looks; the system's account misses workers that nobody waits for.
    timing.cpu_seconds = max(timing.cpu_seconds, usage.ru_utime + usage.ru_stime)
    timing.gigabytes = max(timing.gigabytes, usage.ru_maxrss / 1e6)
    return timing


class Targets:
    """Prints each figure beside its target, and fails at the end if any was missed."""

    def __init__(self):
        self.missed = False

    def note(self, name, value, unit=""):
        print(f"{name:50}{value:8.4g} {unit}", flush=True)

    def at_most(self, name, value, limit, unit=""):
        self._show(name, f"{value:8.4g} {unit}", f"at most {limit:g}", value <= limit)

    def at_least(self, name, value, limit, unit=""):
        self._show(name, f"{value:8.4g} {unit}", f"at least {limit:g}", value >= limit)

    def faster(self, name, ours, theirs, times, unit):
        figure = f"{ours:8.3g} {unit}, {theirs / ours:.1f} times faster than {theirs:.3g}"
        self._show(name, figure, f"at least {times:g} times", theirs / ours >= times)

    def _show(self, name, figure, target, met):
        self.missed |= not met
        print(f"{name:50}{figure:48}{target:20}{'ok' if met else 'MISS'}", flush=True)

    def finish(self):
        sys.exit(int(self.missed))
