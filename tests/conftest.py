from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's recordings, kept beside the checkout and never in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data, the folder of public recordings, is absent")
    return SHARED_DATA


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, keep the window's tests in one process, and each other file in one."""
    for item in items:
        group = (
            "gui" if item.path.parent.name == "gui" else f"{item.path.parent.name}-{item.path.stem}"
        )
        item.add_marker(pytest.mark.xdist_group(group))
