"""Every table that an analysis has the data for, by the stem of its file."""

from collections.abc import Callable, Collection
from functools import partial

import pandas as pd

from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io import result_tables as tables
from napari_gml.model.analysis import Analysis
from napari_gml.validation.measures import MEASURES, summarise

Makers = dict[str, Callable[[], pd.DataFrame]]

# These are large or slow to make, so they are written only when asked for.
EXPORTED = ("dff", "events", "coactivity", "measures")


def tables_of(analysis: Analysis) -> Makers:
    """The tables that an analysis has the data for, by name, each as a function that makes it.

    Parameters
    ----------
    analysis
        Nothing of it is computed until a table's function is called.

    Returns
    -------
    dict
        The names are the stems of the CSV files, and each function gives a DataFrame.
    """
    has_events = analysis.events is not None or analysis.spikes is not None
    needs = {
        "neurons": (tables.neuron_table, analysis.cells),
        "edges": (tables.edge_table, analysis.network),
        "module_edges": (tables.module_edge_table, analysis.network),
        "bursts": (tables.burst_table, analysis.bursts),
        "transients": (tables.transient_table, analysis.transients),
        "responses": (tables.response_table, analysis.responses),
        "dff": (tables.dff_table, analysis.signals),
        "events": (tables.event_table, has_events or None),
        "coactivity": (tables.coactivity_table, analysis.synchrony),
        "measures": (_measure_table, has_events or None),
    }
    return {
        name: partial(make, analysis) for name, (make, part) in needs.items() if part is not None
    }


def chosen_tables(analysis: Analysis, names: Collection[str]) -> Makers:
    """The tables of these names, or an error that lists those that there are.

    Parameters
    ----------
    names
        Keys of `tables_of`. The result has their order.
    """
    makers = tables_of(analysis)
    if missing := [str(name) for name in names if str(name) not in makers]:
        raise InputError(
            f"This analysis has no table {quoted(missing)}. Give one of: {', '.join(makers)}."
        )
    return {name: makers[name] for name in names}


def _measure_table(analysis: Analysis) -> pd.DataFrame:
    """measures.csv: the values of summary.csv for one recording, a row for each."""
    values = summarise(analysis).values
    rows = [
        (name, values[name], "share" + unit[1:] if unit.startswith("%") else unit, label)
        for name, (label, unit) in MEASURES.items()
    ]
    return pd.DataFrame(rows, columns=["measure", "value", "unit", "meaning"])
