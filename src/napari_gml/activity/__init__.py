"""What a recording does, as far as that needs no network.

`analysed` says which cells and frames count. `bursts` is the one detector of network bursts.
`onsets` times when each cell joins one, and from that `fronts` measures how they spread, with the
fit in `fronts_fit`. `groups` finds the cells that act together, by way of `groups_points` and
`groups_clusters`. `transients`, `synchrony` and `responses` are the measures that labs publish.
`binning` and `raster` put events into time bins, which is how inference takes them.
"""
