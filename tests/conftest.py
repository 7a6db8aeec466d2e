from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's recordings, kept beside the checkout and never in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data, the folder of public recordings, is absent")
    return SHARED_DATA
