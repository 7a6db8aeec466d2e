"""What a recording does, with no network: its raster, transients, bursts, fronts and groups."""
