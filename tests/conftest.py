import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real logs, which are not part of the project."""
    folder = Path(os.environ.get("QUEUEZOO_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real logs are absent; set QUEUEZOO_DATA")
    return folder


@pytest.fixture(scope="session")
def bank(shared_data):
    return shared_data / "bank_calls_1999-02-01_to_14.txt"
