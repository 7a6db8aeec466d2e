"""The check that comes before events are found: what a rig, a drug or a program did to the data.

Each test looks for something that neurons and their indicator cannot do, such as falling faster
than the indicator decays. That many cells rise together is never enough: a burst does that.

`check` runs the tests for traces in order, on the few cells of a `sample`. `processing` recognises
traces that are not plain fluorescence, `common_light` changes that go on throughout, `jumps` and
`trials` sudden ones, `plateaus` a drug's, and `smoothing` a filter. `spikes` checks spike times and
stimuli.
"""

from napari_gml.traces.artefacts.check import CheckedTraces, check_traces
from napari_gml.traces.artefacts.spikes import check_spikes, check_stimuli

__all__ = ["CheckedTraces", "check_spikes", "check_stimuli", "check_traces"]
