import gc
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's recordings, kept beside the checkout and never in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data, the folder of public recordings, is absent")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def no_file_left_open(tmp_path_factory):
    """On Windows, a file that we leave open cannot be moved, replaced or deleted."""
    with failing_on_open_files(tmp_path_factory.getbasetemp(), SHARED_DATA.resolve()):
        yield


@contextmanager
def failing_on_open_files(*folders):
    def open_files():
        paths = {Path(file.path) for file in psutil.Process().open_files()}
        return {path for path in paths if any(map(path.is_relative_to, folders))}

    before = open_files()
    yield
    if open_files() - before:
        gc.collect()  # a layer's movie closes itself once nothing uses it
        if left := open_files() - before:
            pytest.fail(f"The test left open: {', '.join(map(str, left))}", pytrace=False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, keep the window's tests in one process, and each other file in one."""
    for item in items:
        group = (
            "gui" if item.path.parent.name == "gui" else f"{item.path.parent.name}-{item.path.stem}"
        )
        item.add_marker(pytest.mark.xdist_group(group))
