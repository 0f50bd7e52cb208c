from pathlib import Path

import pytest

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@pytest.fixture(scope="session")
def cases():
    """The folder of real data with other programs' answers, which is kept outside the repository."""
    if not CASES.is_dir():
        pytest.skip("the reference cases are not at ../shared/cases")
    return CASES
