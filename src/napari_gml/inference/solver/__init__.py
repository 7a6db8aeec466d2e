"""Penalised logistic regression, for every method that needs one.

`logistic.regress` fits every cell at once on the sparse inputs of a `design.Design`, with the loops
of `kernels` and the LAPACK calls of `cholesky`.
"""
