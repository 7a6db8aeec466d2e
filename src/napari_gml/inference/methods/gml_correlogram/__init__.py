"""`gml-correlogram`: one-sided peaks and troughs in the cross-correlograms of spike times.

`counts` makes the correlograms, and `pairs` takes out what needs no link. `shapes` lists the
baselines and link kernels, over which `bayes_factors` integrates. `evidence` turns the result into
couplings, and `fit` makes the network.
"""

from dataclasses import replace

from napari_gml.inference.methods import laplace_method, synaptic_bin
from napari_gml.inference.methods.gml_correlogram.fit import fit_correlograms

METHOD = replace(laplace_method(fit_correlograms, synaptic_bin), needs_spike_times=True)
