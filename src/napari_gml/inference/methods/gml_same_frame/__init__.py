"""`gml-same-frame`: the model's linear form, for frames that hold both cause and effect.

`series` smooths the events, and `cofiring` measures each pair. `null` says what those measures look
like with no link, and `evidence` turns them into couplings. `order` settles arrows and types,
`faint` ranks the pairs that show no link by what the bursts hold, and `fit` makes the network.
"""

from napari_gml.inference.methods import laplace_method, synaptic_bin
from napari_gml.inference.methods.gml_same_frame.fit import fit_same_frames

METHOD = laplace_method(fit_same_frames, synaptic_bin, scales_to_large_fields=True)
