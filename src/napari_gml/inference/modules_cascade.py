"""The cascade: each burst of a module starts by itself, or was passed on by another module.

A link passes on a share of its source's bursts, after a log-logistic delay. The inputs of one
target are fitted as a sum of single effects (Wang, Sarkar, Carbonetto and Stephens 2020): each
effect is a posterior over all sources, shares and delays, given the other effects. So a source
gets no credit for what another explains better, and two that explain the same split the credit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from napari_gml._utils.arrays import Floats

LONGEST_DELAY_S = 1.0
# The prior is even over these: the median delay, the SD of its logarithm, and the share.
_DELAYS_S, _SPREADS = (
    grid.reshape(-1, 1) for grid in np.meshgrid(np.geomspace(0.004, 0.5, 18), (0.2, 0.45, 0.9))
)
_SHARES = np.array([0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97])[:, None, None]
_MOST_SOURCES = 10  # for one target, the likeliest by themselves
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Trials:
    """The bursts of one source that found the target ready to follow."""

    count: int
    lags_s: Floats  # for each of the target's bursts, since the last of them; NaN for none


@dataclass(frozen=True, eq=False)
class Inputs:
    """One entry per source."""

    probability: Floats
    passed: Floats  # the expected number of the target's bursts that it caused
    delay_s: Floats  # their typical lag; NaN for none


def fit_inputs(trials: list[Trials], chance_hz: Floats, prior_odds: float) -> Inputs:
    """Which sources pass bursts on to one target.

    ``chance_hz`` is, for each of the target's bursts, the rate at which it would then have burst
    if all its bursts were its own. ``prior_odds`` are those of any one link.
    """
    links = {index: _Link(each) for index, each in enumerate(trials) if each.count}
    alone = {index: logsumexp(link.log_ratios(chance_hz)) for index, link in links.items()}
    sources = sorted(alone, key=lambda index: -alone[index])[:_MOST_SOURCES]
    found = Inputs(np.zeros(len(trials)), np.zeros(len(trials)), np.full(len(trials), np.nan))
    if not sources:
        return found
    chosen = np.zeros((len(sources), len(sources)))  # effects × sources: the probability
    rates = np.zeros((*chosen.shape, len(chance_hz)))  # and the rate that it adds, at each burst
    own_hz = chance_hz
    for _ in range(_ROUNDS):
        before = chosen.copy()
        for effect in range(len(sources)):
            chosen[effect], rates[effect] = 0, 0
            rest_hz, free = own_hz + rates.sum(axis=(0, 1)), np.prod(1 - chosen, axis=0)
            log_odds = np.full(len(sources), -np.inf)
            for place in np.flatnonzero(free > 1e-3):
                log_odds[place], rates[effect, place] = links[sources[place]].posterior(rest_hz)
                log_odds[place] += np.log(prior_odds * free[place])
            chosen[effect] = np.exp(log_odds - np.logaddexp(0, logsumexp(log_odds)))
            rates[effect] *= chosen[effect][:, None]
            own = own_hz / (own_hz + rates.sum(axis=(0, 1)))
            own_hz = chance_hz * (own.sum() + 1) / (len(own) + 1)
            if chosen[effect].sum() < 0.5:  # further effects would count the same hints again
                chosen[effect + 1 :], rates[effect + 1 :] = 0, 0
                break
        if np.abs(chosen - before).max() < 0.01:
            break
    caused = rates.sum(axis=0) / (own_hz + rates.sum(axis=(0, 1)))
    found.probability[sources] = 1 - np.prod(1 - chosen, axis=0)
    found.passed[sources] = caused.sum(axis=1)
    for source, weights in zip(sources, caused, strict=True):
        if weights.sum() > 0:
            lags, kept = trials[source].lags_s, weights > 0
            found.delay_s[source] = np.quantile(
                lags[kept], 0.5, weights=weights[kept], method="inverted_cdf"
            )
    return found


class _Link:
    """The likelihood of one source's trials, for every share and delay."""

    def __init__(self, trials: Trials) -> None:
        self.followed = np.isfinite(trials.lags_s)
        lags = trials.lags_s[self.followed]
        arrived = _arrived(lags)
        density = arrived * (1 - arrived) * np.pi / np.sqrt(3) / _SPREADS / lags
        waiting = 1 - _SHARES * arrived
        unanswered = np.log1p(-_SHARES * _arrived(np.array([LONGEST_DELAY_S])))[:, :, 0]
        silence = np.log(waiting).sum(axis=2) + (trials.count - len(lags)) * unanswered
        self.log_silence = silence.ravel() - np.log(silence.size)  # with the prior
        self.rates_hz = (_SHARES * density / waiting).reshape(silence.size, -1).astype(np.float32)

    def log_ratios(self, rest_hz: Floats) -> Floats:
        """For each share and delay, the log of prior × likelihood, against no link."""
        gains = np.log(1 + self.rates_hz / rest_hz[self.followed].astype(np.float32))
        return self.log_silence + gains.sum(axis=1)

    def posterior(self, rest_hz: Floats) -> tuple[float, Floats]:
        """The log Bayes factor, and the rate that the link adds at each of the target's bursts."""
        ratios = self.log_ratios(rest_hz)
        weights = np.exp(ratios - ratios.max())
        added = np.zeros(len(rest_hz))
        added[self.followed] = (weights / weights.sum()) @ self.rates_hz
        return float(ratios.max() + np.log(weights.sum())), added


def _arrived(lags_s: Floats) -> Floats:
    """Delays × lags: the share of passed bursts that have arrived by then."""
    return expit(np.log(lags_s / _DELAYS_S) * np.pi / np.sqrt(3) / _SPREADS)
