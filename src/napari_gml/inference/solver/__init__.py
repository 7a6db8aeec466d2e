"""Penalised logistic regression.

`logistic.regress` fits every cell at once on the sparse inputs of a `design.Design`, with the loops
of `kernels` and the LAPACK calls of `cholesky`. `single.fit_logistic` fits one small regression on
dense inputs of its own, where a block of targets would be wasted.
"""
