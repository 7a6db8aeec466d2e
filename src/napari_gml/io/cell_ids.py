"""Match the ids in a table of positions or known links to the cells of a recording."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from napari_gml._utils.text import quoted
from napari_gml.errors import InputError

# The headers of a column of ids, in order of preference.
ID_COLUMNS: tuple[str, ...] = ("id", "neuron", "neuronid", "cell", "cellid", "roi", "roiid", "unit")
ID_COLUMNS += ("unitid", "cluster", "clusterid", "objectnumber", "electrode", "name", "label")


def repeated(names: Iterable[str]) -> list[str]:
    """The names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def check_distinct(ids: Sequence[str], source: str) -> None:
    """Refuse a recording in which two cells have one id."""
    if twice := repeated(ids):
        raise InputError(f"{source} has two cells named {quoted(twice)}. Give each its own name.")


def match_ids(names: Sequence[str], ids: Sequence[str]) -> dict[str, int]:
    """The index in ``ids`` of each name that is found there.

    Exact matches come first. What is left may differ as a spreadsheet or ImageJ would make it
    differ (letter case, 007 and 7, 7.0, Mean7), if that leaves only one candidate.
    """
    index_of = {name: index for index, name in enumerate(ids)}
    wanted = set(names)
    found = {name: index_of[name] for name in wanted if name in index_of}
    free = _by_loose_form([name for name in ids if name not in wanted])
    for form, name in _by_loose_form([name for name in wanted if name not in found]).items():
        if form in free:
            found[name] = index_of[free[form]]
    return found


def _by_loose_form(names: list[str]) -> dict[str, str]:
    forms = [re.sub(r"^(?:mean)?0*([0-9]+)(?:[.,]0+)?$", r"\1", name.casefold()) for name in names]
    counts = Counter(forms)
    return {form: name for form, name in zip(forms, names, strict=True) if counts[form] == 1}
