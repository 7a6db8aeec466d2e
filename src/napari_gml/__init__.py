"""From a calcium-imaging movie to a wiring diagram."""
