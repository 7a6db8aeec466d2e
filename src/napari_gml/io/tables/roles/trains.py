"""Among named lists of times: which are units, and which well and place their names give."""

import re
from collections.abc import Sequence

import numpy as np

from napari_gml._utils.arrays import Array, Floats
from napari_gml.io.choices import left_out
from napari_gml.io.tables.headers import MARKERS, words

# Axion's name of an electrode: its well, column and row. Exports may add to either end.
_ON_WELL = re.compile(r"(?:.*[_ ])?([A-P][0-9]{1,2})_([1-8])([1-8])(?:[_ ]?[a-zA-Z]\w*)?")
_CELLS = {"cell", "neuron", "unit"}


def units_among(names: Sequence[str], trains: Sequence[Array]) -> tuple[list[int], tuple[str, ...]]:
    """The indices of the units, and a note on the rest.

    The rest are markers by their names, whole numbers that index times with fractions, or the
    list of all the other units' spikes.
    """
    # Neither sweep1_e3 among its like, nor burst_cell2, is a marker.
    common = set.intersection(*map(words, names))
    own = [words(name) - common for name in names]
    kept = [i for i, each in enumerate(own) if not each & MARKERS or words(names[i]) & _CELLS]
    whole = {i: np.abs(trains[i] - np.round(trains[i])) < 1e-6 for i in kept}
    if shares := [each.mean() for each in whole.values() if not each.all()]:
        chance = max(float(np.median(shares)), 0.05)  # that a true time is a whole number
        kept = [i for i in kept if not whole[i].all() or chance ** len(whole[i]) > 1e-6]
    if len(kept) > 2:
        longest, *rest = sorted(kept, key=lambda i: -len(trains[i]))
        is_sum = len(trains[longest]) == sum(len(trains[i]) for i in rest) > len(trains[rest[0]])
        if is_sum and np.isin(trains[rest[0]], trains[longest]).all():
            kept.remove(longest)
    others = [name for i, name in enumerate(names) if i not in kept]
    return kept, left_out("Left out, as they are not the spike times of one unit", others)


def wells_in(names: Sequence[str]) -> list[str] | None:
    """The well of each electrode, if most names give one; "none" for others on a whole plate."""
    wells = [match[1] if (match := _ON_WELL.fullmatch(name)) else "" for name in names]
    if 2 * wells.count("") >= len(wells):
        return None
    first, *others = set(wells) - {""}
    return [well or ("none" if others else first) for well in wells]


def places_in(names: Sequence[str]) -> Floats | None:
    """Electrodes × (y, x) within their well, in units of their spacing, if all names give it."""
    found = [match for name in names if (match := _ON_WELL.fullmatch(name))]
    places = [[9 - int(match[3]), int(match[2])] for match in found]  # rows count from the bottom
    return np.array(places, float) if len(found) == len(names) else None
