"""The form of `gml-laplace` for cells that drive one another; see docs/method-spikes.md."""
