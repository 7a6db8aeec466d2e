"""Tables of what is known: types (id, type) and links (source, target and optionally weight)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Ints
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.cell_ids import ID_COLUMNS, match_ids
from napari_gml.io.tables.headers import plain
from napari_gml.io.tables.records import (
    Records,
    find_column,
    parse_names,
    parse_numbers,
    read_records,
)
from napari_gml.io.tables.text.numbers import loose_number
from napari_gml.model.recording import Truth
from napari_gml.settings import RecordingSettings

_SOURCE, _TARGET = ("source", "pre", "from"), ("target", "post", "to")
_WEIGHT = ("weight", "link", "linked", "connected", "coupling")
_TYPE = ("type", "celltype", "neurontype")
_TYPE_WORDS = {
    **dict.fromkeys(("excitatory", "exc", "ex", "e", "+", "glutamatergic", "pyramidal", "pyr"), 1),
    **dict.fromkeys(("inhibitory", "inh", "in", "i", "-", "−", "gabaergic", "interneuron"), -1),
    **dict.fromkeys(("undetermined", "unknown"), 0),
}


def read_truth(
    paths: Sequence[str | Path], ids: Sequence[str], settings: RecordingSettings | None = None
) -> Truth:
    """Read the known links or cell types of a recording.

    Parameters
    ----------
    paths
        Tables with the header source,target or id,type.
    ids
        The recording's cells, which set the order of the result.
    settings
        They give the encoding and the decimal mark.

    Returns
    -------
    Truth
        Links as targets × sources, and a type per cell; None for what no table gives. A pair that
        is not listed is no link, and a cell that is not listed is of unknown type.
    """
    links: dict[tuple[int, ...], int] | None = None
    types: dict[tuple[int, ...], int] | None = None
    notes: tuple[str, ...] = ()
    for path in paths:
        records = read_records(path, settings, {*ID_COLUMNS, *_TYPE, *_SOURCE, *_TARGET})
        notes += records.attrs["notes"]
        source, target, cell, kind = (
            find_column(records, names) for names in (_SOURCE, _TARGET, ID_COLUMNS, _TYPE)
        )
        if source and target:
            links = _add(links or {}, records, (target, source), _linked(records), ids)
        elif cell and kind:
            types = _add(types or {}, records, (cell,), _types(records, kind), ids)
        else:
            raise InputError(
                f"{records.attrs['name']} holds neither known types nor known links; its header is "
                f"{quoted(list(records.columns))}. Give it the header id,type or source,target."
            )
    return Truth(_as_array(links, (len(ids), len(ids))), _as_array(types, (len(ids),)), notes)


def _linked(records: Records) -> list[int]:
    """For each row 1 (a link), 0 (a weight of zero) or −1 (an empty weight: unknown)."""
    column = find_column(records, _WEIGHT)
    if column is None:
        return [1] * len(records)
    weights = parse_numbers(records, column)[:, 0]
    return np.where(np.isnan(weights), -1, weights != 0).tolist()


def _types(records: Records, column: str) -> list[int]:
    types = []
    for line, cell in records[column].items():
        word = plain(cell) if cell[:1].isalpha() else cell
        value = _TYPE_WORDS.get(word, loose_number(cell))
        if value is None or not (np.isnan(value) or value in (1, 0, -1)):
            raise InputError(
                f"{records.attrs['name']}, line {line}: '{cell[:60]}' is not a cell type. "
                "Write excitatory or inhibitory (or E and I, or 1 and -1), or leave it empty."
            )
        types.append(int(np.nan_to_num(value)))
    return types


def _add(
    known: dict[tuple[int, ...], int],
    records: Records,
    columns: tuple[str, ...],
    values: list[int],
    ids: Sequence[str],
) -> dict[tuple[int, ...], int]:
    """Enter each row's value under the indices of the cells that its ``columns`` name."""
    source, names = records.attrs["name"], [parse_names(records, column) for column in columns]
    mentioned = list(dict.fromkeys(name for column in names for name in column))
    index_of = match_ids(mentioned, ids)
    if strangers := [name for name in mentioned if name not in index_of]:
        raise InputError(
            f"{source} names cells that the analysis does not have: {quoted(strangers)}. "
            f"Use its ids ({quoted(list(ids))}), or remove those rows."
        )
    for line, value, *cells in zip(records.index, values, *names, strict=True):
        if known.setdefault(tuple(index_of[name] for name in cells), value) != value:
            raise InputError(
                f"{source}, line {line} contradicts an earlier row about {quoted(cells)}. "
                "Keep one of them."
            )
    return known


def _as_array(known: dict[tuple[int, ...], int] | None, shape: tuple[int, ...]) -> Ints | None:
    if known is None:
        return None
    array = np.zeros(shape, np.int8)
    for index, value in known.items():
        array[index] = value
    return array
