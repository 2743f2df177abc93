from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def reference():
    """Read a reference series by name, or skip the test where the folder is absent."""

    def read(name):
        if not REFERENCE_DATA.is_dir():
            pytest.skip("the reference series (../shared/data) are not here")
        table = pd.read_csv(REFERENCE_DATA / f"{name}.csv")
        return table.set_index(pd.to_datetime(table.pop("date"))) if "date" in table else table

    return read
