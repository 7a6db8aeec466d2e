"""Network bursts: the moments at which far more cells fire than independent cells would.

`firing` turns spikes, events or traces into one table of which cells are active when. `background`
derives the level that a burst must pass, and `rule` finds the bursts in that table, whatever it
came from, as `spans`. `finding` applies all this to an analysis or a raster, and `measures` sums
the bursts up. docs/method-bursts.md has the equations.
"""

from napari_gml.activity.bursts.finding import BurstSpans, burst_spans, find_bursts
from napari_gml.activity.bursts.measures import burst_measures

__all__ = ["BurstSpans", "burst_measures", "burst_spans", "find_bursts"]
