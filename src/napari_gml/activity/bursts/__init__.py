"""Network bursts: the moments at which far more cells fire than independent cells would.

`firing` turns spikes, events or traces into one table of which cells are active when. `rule` finds
the bursts in that table, whatever it came from. `finding` applies both to an analysis or a raster,
and `measures` sums the bursts up. docs/method-bursts.md has the equations.
"""

from napari_gml.activity.bursts.finding import BurstSpans, burst_spans, find_bursts
from napari_gml.activity.bursts.measures import burst_measures

BURST_BIN_S = 0.05

__all__ = ["BurstSpans", "burst_measures", "burst_spans", "find_bursts"]
