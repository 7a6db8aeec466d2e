"""How well `compare` finds known rewiring, and how often it calls a change where there is none."""

from collections import Counter, defaultdict

import numpy as np

from napari_gml.comparison.recordings import compare, compare_ranges
from napari_gml.simulation import grow_culture, simulate_spikes
from tests.benchmarks.common import markdown, show
from tests.validation.recordings import recorded, rewired, thinned

DURATION_S = 900
CHANGED = 30  # links of each kind
INPUTS = {"Spike times": None, "Calcium, 33 Hz": 33.0, "Calcium, 10 Hz": 10.0}
STRIPES = (4, 0, 4, 0)  # a culture each
# A link that was too weak to be called on one side has changed in the right direction too.
RIGHT_CALLS = {
    "added": ("gained", "stronger"),
    "removed": ("lost", "weaker"),
    "doubled": ("stronger", "gained"),
}


def firing_cases(culture, seed):
    """Second recordings in which only the firing differs."""
    again = simulate_spikes(culture, DURATION_S, seed=seed + 1)
    cells = np.arange(len(culture))
    return {
        "Noise σ 3 → 2.5": simulate_spikes(culture, DURATION_S, noise=2.5, seed=seed + 2),
        "Noise σ 3 → 3.5": simulate_spikes(culture, DURATION_S, noise=3.5, seed=seed + 3),
        "Half of all spikes dropped": thinned(again, np.full(len(cells), 0.5)),
        "70% of spikes dropped in a fifth of the cells": thinned(
            again, np.where(cells % 5, 1, 0.3)
        ),
    }


def called(comparison):
    """Every link, and those called changed."""
    return Counter(
        links=len(comparison.changes), calls=np.sum(comparison.changes.kinds != "unchanged")
    )


def found(comparison, masks):
    changes = comparison.changes
    counts = called(comparison)
    for name, mask in masks.items():
        right = mask[changes.targets, changes.sources] & np.isin(changes.kinds, RIGHT_CALLS[name])
        counts.update({name: right.sum(), "true": right.sum()})
    edited = np.any(list(masks.values()), axis=0)
    link_back = (edited.T & ~edited)[changes.targets, changes.sources]
    counts["reversed"] = np.sum(link_back & (changes.kinds != "unchanged"))
    return counts


def measure(stripes):
    nulls, rewirings = defaultdict(list), defaultdict(Counter)
    for index, stripe_count in enumerate(stripes):
        seed = 1000 + 10 * index
        culture = grow_culture(stripes=stripe_count, seed=seed)
        first = simulate_spikes(culture, DURATION_S, seed=seed)
        changed, masks = rewired(culture, CHANGED, seed)
        second = simulate_spikes(changed, DURATION_S, seed=seed + 4)
        cases = firing_cases(culture, seed)
        for name, fps in INPUTS.items():
            before = recorded(culture, first, fps)
            halves = compare_ranges(before, (0, DURATION_S / 2), (DURATION_S / 2, DURATION_S))
            nulls["Halves of one recording", name].append(called(halves))
            for case, spikes in cases.items():
                after = recorded(culture, spikes, fps, seed=1)
                nulls[case, name].append(called(compare(before, after)))
            rewirings[name].update(found(compare(before, recorded(culture, second, fps, 1)), masks))
    return nulls, rewirings


def null_cell(runs):
    shares = [run["calls"] / max(run["links"], 1) for run in runs]
    return f"{np.mean(shares):.1%} (worst {max(shares):.1%})"


def rewiring_row(name, counts, cultures):
    false = counts["calls"] - counts["true"]
    return [
        name,
        *(f"{counts[kind] / (CHANGED * cultures):.0%}" for kind in RIGHT_CALLS),
        f"{false} of {counts['calls']} ({false / max(counts['calls'], 1):.0%})",
        str(counts["reversed"]),
    ]


def tables(stripes=STRIPES) -> dict[str, str]:
    nulls, rewirings = measure(stripes)
    found_header = [
        "Input",
        *(f"Links {kind}, found" for kind in RIGHT_CALLS),
        "False discoveries (5% asked)",
        "Of those, the reverse of a changed link",
    ]
    found_rows = [rewiring_row(name, counts, len(stripes)) for name, counts in rewirings.items()]
    null_header = ["Links called changed, with no rewiring", *INPUTS]
    null_rows = [
        [case, *(null_cell(nulls[case, name]) for name in INPUTS)]
        for case in dict.fromkeys(case for case, _ in nulls)
    ]
    return {
        "changes-found": markdown([found_header, *found_rows]),
        "changes-null": markdown([null_header, *null_rows]),
    }


if __name__ == "__main__":
    show(tables())
