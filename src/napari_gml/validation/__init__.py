"""Checks of a network: against the data, against the truth, against another network."""
