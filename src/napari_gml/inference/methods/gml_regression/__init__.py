"""`gml-regression`: each cell's events regressed on the recent events of all others.

`survey` chooses the terms, `design` builds the inputs, `evidence` fits them and learns the null,
and `fit` makes the network.
"""

from napari_gml.inference.methods import laplace_method, synaptic_bin
from napari_gml.inference.methods.gml_regression.fit import fit_regressions

METHOD = laplace_method(fit_regressions, synaptic_bin)
