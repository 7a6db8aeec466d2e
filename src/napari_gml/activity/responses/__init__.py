"""Which cells respond to stimuli or to a drug, and by how much.

`stimuli` tests repeated presentations, and `drug` one stretch of time against the time before.
Both compare windows of time, never single events, so that a burst counts as one piece of evidence.
`windows` measures a cell's activity in such windows, and `finding` puts the tests together.
"""

from napari_gml.activity.responses.finding import find_responses

__all__ = ["find_responses"]
