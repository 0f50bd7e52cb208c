import os
from pathlib import Path

import pytest

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@pytest.fixture(scope="session")
def cases():
    """The folder of real data with other programs' answers, which is kept outside the repository."""
    if not CASES.is_dir():
        pytest.skip("the reference cases are not at ../shared/cases")
    return CASES


def pytest_configure(config):
    # Tests share compiled models with each other, and leave the user's own cache alone.
    os.environ.setdefault("INSTAR_CACHE", str(config.rootpath / ".pytest_cache" / "instar"))


@pytest.fixture
def clock(monkeypatch):
    """A clock for time limits and for the pace of replicates, which moves only when it is advanced."""

    class Clock:
        now = 0.0

        def advance(self, seconds):
            self.now += seconds

        def monotonic(self):
            return self.now

        perf_counter = monotonic

    clock = Clock()
    for module in ("controls", "dispatch", "job"):
        monkeypatch.setattr(f"instar.parallel.{module}.time", clock)
    return clock
