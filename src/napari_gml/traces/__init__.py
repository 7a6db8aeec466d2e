"""From a movie to traces, from traces to events, from events to a raster."""
