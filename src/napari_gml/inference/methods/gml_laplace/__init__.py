"""`gml-laplace`, the default method."""
