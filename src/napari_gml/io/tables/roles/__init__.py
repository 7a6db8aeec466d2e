"""Step 3, roles: which columns are the clock, which are cells, and which are neither.

`wide` decides that for a column for each cell, `long` for a row for each spike or value, and
`trains` for named spike trains. `measurements` chooses one, where each ROI has several.
"""
