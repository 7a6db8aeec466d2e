"""Step 2, layout: where a sheet's header and values are, and which way they run.

`columns` gives the rows below a known header. `body` finds the header of a block of numbers, and
`wide` turns that block into frames × columns. `trains` does so for columns of unequal length.
"""
