"""From pixels to events. A trace is one ROI's fluorescence over time.

Movie to raw traces: `extraction` leads. `movie_pass` reads the movie once, with the kernels of
`sums`, and `motion` steadies its frames. `sources` finds the spots of light within a grid. `filler`
and `quality` find what is wrong with the movie, and `summary_images` makes images to draw on.

Raw traces to signals: `signals` leads. `artefacts` checks the traces first. `dff` removes the
`baseline`. `unmixing` removes the light that ROIs share, by way of `shared_light`, `leak` and
`neighbourhoods`. `deconvolution` finds the rises, and `kinetics` each cell's rise time and spike
size. `deconvolved_input` stands in for all that where another program has done it.

Signals to events: `trigger` marks their frames, and `timing` dates them within a frame by fitting
the shape in `transients`.
"""
