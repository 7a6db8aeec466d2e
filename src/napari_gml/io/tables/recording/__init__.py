"""Step 4, the recording: a checked `Table`, of `traces` on an even `clock` or of `spikes`.

Binary formats name their own columns, and so come straight here.
"""
