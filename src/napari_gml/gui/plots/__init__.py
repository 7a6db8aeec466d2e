"""Live plots in the dock."""
