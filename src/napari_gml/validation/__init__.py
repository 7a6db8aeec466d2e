"""What a result is worth: checks against its own recording, measures, and scores against a truth.

`checks` runs the six checks. Three simulate the network (`covariance`), and three fit parts or
copies of the recording again (`controls`); all that concern the links hold them against a
`shuffle`. What is simulated is a `model`, which is fitted on a `timeline` and run by `monte_carlo`.
`measures` sums up an analysis in numbers, with those of its network from `structure`, and
`findings` does so in words. `truth` scores links and types against known ones.
"""
