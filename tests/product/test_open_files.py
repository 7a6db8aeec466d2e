"""The fixture that watches for open files can fail."""

import pytest

from tests.conftest import failing_on_open_files


def test_a_file_that_stays_open_is_named(tmp_path):
    watch = failing_on_open_files(tmp_path)
    watch.__enter__()
    with (
        (tmp_path / "held.txt").open("w"),
        pytest.raises(pytest.fail.Exception, match=r"left open: .*held\.txt"),
    ):
        watch.__exit__(None, None, None)
