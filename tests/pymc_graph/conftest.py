import pytensor
import pytest


@pytest.fixture
def _uncompiled():
    """For tests of what a graph computes. Others show that it compiles."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
