"""CSV in which a name cannot become a spreadsheet formula."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from napari_gml.io.atomic import atomic_path

# Apostrophes count as well, so that removing one always gives the original text back.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r\n])")
_NEGATIVE_NUMBER = re.compile(r"-(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def write_csv(path: str | Path, table: pd.DataFrame) -> None:
    """Write a table as UTF-8, with a header and no index.

    Parameters
    ----------
    path
        Replaced in one step, by `atomic_path`.
    table
        NaN becomes an empty cell. Text that a spreadsheet would take for a formula gets a leading
        apostrophe.
    """
    safe = table.rename(columns=_guarded)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_guarded))
    with atomic_path(path) as temporary:
        # With this line ending, a name that holds either of its characters is quoted.
        safe.to_csv(
            temporary, index=False, lineterminator="\r\n", compression=None, errors="replace"
        )


def _guarded(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE_NUMBER.fullmatch(value):
        return "'" + value
    return value
