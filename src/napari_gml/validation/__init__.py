"""Checks of a network against its own recording, and scores against a known truth."""
