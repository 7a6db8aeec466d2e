"""The data that passes between the steps."""
