"""How well detected cells match known ones."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def matches(found, known, within=5.0):
    """The most pairs of a found and a known centre that are at most ``within`` pixels apart."""
    close = np.linalg.norm(found[:, None] - known, axis=2) <= within
    return int(close[linear_sum_assignment(close, maximize=True)].sum())


def f1_score(found, known, within=5.0):
    return 2 * matches(found, known, within) / (len(found) + len(known))
