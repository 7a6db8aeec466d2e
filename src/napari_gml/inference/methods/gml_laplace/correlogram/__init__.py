"""The form of `gml-laplace` for spike times with hidden shared drive; see docs/spikes.md."""
