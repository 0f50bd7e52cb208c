"""Printing our figures beside reference figures, and failing on a miss."""

import sys
from pathlib import Path

import numpy as np

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


class Comparison:
    def __init__(self):
        self.checks = 0
        self.misses = []

    def section(self, title):
        print(f"\n{title}\n{'':44} {'ours':>14} {'reference':>14} {'difference':>10} {'allowed':>8}")

    def _record(self, name, text, met):
        self.checks += 1
        if not met:
            self.misses.append(name)
        print(f"  {name:42} {text}  {'ok' if met else 'MISS'}")

    def close(self, name, ours, reference, *, relative=None, absolute=None):
        """Compare a number, or a series at its worst point, by relative or by absolute difference."""
        ours, reference = (np.atleast_1d(np.asarray(each, dtype=float)) for each in (ours, reference))
        assert ours.shape == reference.shape and ours.size, (name, ours.shape, reference.shape)
        gap, allowed = abs(ours - reference), absolute
        if absolute is None:
            gap, allowed = gap / np.where(gap == 0, 1, abs(reference)), relative
        worst = np.argmax(np.nan_to_num(gap, nan=np.inf))
        name += f" (worst of {ours.size})" if ours.size > 1 else ""
        figures = (
            f"{ours.flat[worst]:14.8g} {reference.flat[worst]:14.8g} {gap.flat[worst]:10.1e} {allowed:8.0e}"
        )
        self._record(name, figures, gap.flat[worst] <= allowed)

    def within(self, name, ours, lowest, highest):
        self._record(name, f"{ours:14.8g} {f'{lowest:g} to {highest:g}':>34}", lowest <= ours <= highest)

    def holds(self, name, condition):
        self._record(name, f"{'yes' if condition else 'no':>14} {'yes':>14} {'':19}", bool(condition))

    def finish(self):
        print(f"\n{self.checks - len(self.misses)} of {self.checks} met.")
        sys.exit(1 if self.misses else 0)
