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
