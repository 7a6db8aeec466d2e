"""Drawing only, with matplotlib and without pyplot. `panels` lists every figure by its name.

`result` is the main figure. It is made of `overlay`s, which draw the layers that a `view` asks for
on a `field` at true scale, with `map_drawing` for the maps, and of the `raster`. `captions` has
their words. These files each hold one kind of figure:

- Activity: `traces`, `bursts`, `coactivity` and `responses`.
- Wiring: `matrix`, `evidence`, `module_evidence`, `measure_plots`, `checks` and `composed`.
- Differences: `changes` and `experiment`.

The window draws the same things, so their places, shapes and colours are plain arrays in `layout`,
`edges`, `maps` and `style`. `cell_axis` lists the cells by module along an axis. `paper` has the
look of a printed page, and saves it.
"""
