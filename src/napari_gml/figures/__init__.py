"""Drawing only, with matplotlib and without pyplot. `panels` lists every figure by its name.

`result` is the main figure. It is made of `overlay`s, which draw the layers that a `view` asks for
on a `field` at true scale, and of the `raster`. The other files each hold one kind of figure.

The window draws the same things, so their places, shapes and colours are plain arrays in `layout`,
`edges`, `maps` and `style`. `paper` has the look of a printed page, and saves it.
"""
