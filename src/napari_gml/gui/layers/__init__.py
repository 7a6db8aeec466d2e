"""What is drawn in the viewer, and where."""
