"""How large a table may be. Sizes that a header claims are checked before anything is read."""

from napari_gml.errors import InputError

MAX_CELLS = 20_000
MAX_VALUES = 250_000_000  # frames × cells: 2 GB in memory
MAX_TEXT_BYTES = 4 * 10**9
MAX_WORKBOOK_BYTES = 10**9  # unpacked
MAX_PICKLE_BYTES = 10**9
MAX_DURATION_S = 7 * 24 * 3600  # of spike times

_REMEDY = "If that is right, split the recording; if not, the file is damaged: save it again."


def check_values(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_VALUES or max(rows, columns) > MAX_VALUES:
        raise InputError(
            f"{name} is too large: it claims {rows:,} × {columns:,} values, and the limit is "
            f"{MAX_VALUES:,}. {_REMEDY}"
        )


def check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{name} has {count:,} cells, and the limit is {MAX_CELLS:,}. "
            "Keep fewer cells or, if these are frames, say so with --cells-in."
        )


def check_bytes(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} is too large: it claims {size / 1e9:,.1f} GB, and the limit for this format "
            f"is {limit / 1e9:g} GB. {_REMEDY}"
        )
