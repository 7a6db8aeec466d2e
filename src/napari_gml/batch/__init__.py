"""Many recordings in one run that can be resumed, here or on a cluster.

`running.run_batch` is the way in. The inputs and the rows of a `sheet` become `jobs`, one for each
well of `plates`, and `claims` reserves a folder for each. `recording` runs one job, here, in other
`processes` or on a `cluster`, and leaves a `receipt`, by which a later run knows that it is done.
`tables` writes what the batch has found, and `result` hands that back.

The package's name is also that of the call `napari_gml.batch`, so this file imports nothing.
"""
