"""Penalised logistic regression of every cell on shared inputs."""
