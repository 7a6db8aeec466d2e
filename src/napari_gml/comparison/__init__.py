"""What differs: between two recordings of one field, or between the conditions of an experiment.

Two recordings: `recordings` is the way in, and gives a `result`. `matching` pairs the cells, and
`activity` tests their rates, their bursts and the wiring of their modules. `refitting` puts both
sides in one time bin, so that `pooled` can test groups of links and `changes` single ones, by the
`differences` that a change of firing does not explain. `windows` follows a network through time.

An experiment: `conditions` takes a row of measures for each recording, and `effects` tests one
measure with the dish as the unit.
"""
