"""The controls that the steps are built from."""
