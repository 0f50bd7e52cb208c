import pytest

from instar import Model  # noqa: F401  It puts JAX in 64-bit mode.
from instar.native import Unsupported, host


@pytest.fixture(autouse=True)
def supported_machine():
    try:
        host.description()
    except Unsupported as reason:
        pytest.skip(f"the native compiler cannot be used: {reason}")
