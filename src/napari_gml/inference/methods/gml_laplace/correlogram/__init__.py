"""The form of `gml-laplace` for spikes under hidden shared drive; see docs/method-spikes.md."""
