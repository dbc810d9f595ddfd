import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("POINTSIM_DATA"):
        pytest.skip("POINTSIM_DATA is not set")
    return Path(os.environ["POINTSIM_DATA"])
