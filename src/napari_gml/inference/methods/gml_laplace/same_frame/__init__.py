"""The form of `gml-laplace` for frames that are slower than synapses."""
