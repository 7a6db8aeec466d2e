"""What a recording does, as far as that needs no network.

`analysed` says which cells and frames count. `bursts` is the one detector of network bursts;
`fronts` times how they spread, and `groups` finds the cells that act together. `transients`,
`synchrony` and `responses` are the measures that labs publish. `binning` and `raster` put events
into time bins, which is how inference takes them.
"""
