"""Many recordings in one run that can be resumed, here or on a cluster."""

from napari_gml.batch.jobs import Outcome
from napari_gml.batch.running import run_batch

__all__ = ["Outcome", "run_batch"]
