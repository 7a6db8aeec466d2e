import pytest

from napari_gml.batch import tables
from napari_gml.validation.measures import MEASURES


@pytest.fixture
def few_figures(monkeypatch):
    """An experiment of two measures, since drawing all takes seconds."""
    compare = tables.compare_conditions
    few = {name: MEASURES[name] for name in ("event_rate_per_min", "links")}
    monkeypatch.setattr(
        tables, "compare_conditions", lambda rows, _, reference: compare(rows, few, reference)
    )
