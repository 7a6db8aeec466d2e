"""How well `compare` finds known changes, and how often it calls one where there is none."""

from collections import Counter, defaultdict
from unittest import mock

import numpy as np

from napari_gml.comparison import changes, differences, pooled, recordings
from napari_gml.comparison.activity import activity_changes
from napari_gml.comparison.changes import CALLS
from napari_gml.simulation import grow_culture, simulate_spikes
from tests.benchmarks.common import markdown, show
from tests.comparison.dishes import two_modules
from tests.validation.recordings import RIGHT_CALLS, recorded, rewired, strengthened, thinned

DURATION_S = 900
CHANGED = 30  # links of each kind
INPUTS = {"Spike times": None}  # from calcium, single links are not called
# Second recordings in which only the firing differs: the noise, and the share of spikes kept.
FIRING = {
    "Noise σ 3 → 2.5": (2.5, lambda cells: np.ones(cells)),
    "Noise σ 3 → 3.5": (3.5, lambda cells: np.ones(cells)),
    "Half of all spikes dropped": (3.0, lambda cells: np.full(cells, 0.5)),
    "70% dropped in a fifth of the cells": (3.0, lambda n: np.where(np.arange(n) % 5, 1, 0.3)),
    "Nothing": (3.0, lambda cells: np.ones(cells)),
}
LINK_SWITCHES = {
    "As built": (changes, "FREEDOM", changes.FREEDOM),
    "Normal tails": (changes, "FREEDOM", 1e9),
    "No allowance for firing": (differences.RateEffects, "improve", lambda *_: None),
    "Errors not widened": (differences._Scatter, "factors", lambda _, z: np.ones(z.shape)),
    "Estimates not capped": (
        differences,
        "_plausible_estimates",
        lambda a, b: (a.estimates, b.estimates),
    ),
    "No preference for evident pairs": (differences, "_EVIDENT_Z", 0.0),
}
POOLED_SWITCHES = {
    "As built": (pooled, "RATE_POWER", pooled.RATE_POWER),
    "No allowance for firing": (pooled, "RATE_POWER", 0.0),
    "Half the allowance": (pooled, "RATE_POWER", 1.0),
    "A window of 60 ms": (pooled, "WINDOW_S", 0.06),
}


def compared(before, after, with_pooled=True):
    """The single and the pooled changes under each switch, from one pair of fits."""
    with (
        mock.patch.object(recordings, "find_changes", wraps=changes.find_changes) as single,
        mock.patch.object(recordings, "pooled_changes") as groups,
    ):
        recordings.compare(before, after)

    def under(switches, function, call):
        for name, switch in switches.items():
            with mock.patch.object(*switch):
                yield name, function(*call.call_args.args)

    return (
        dict(under(LINK_SWITCHES, changes.find_changes, single)),
        dict(under(POOLED_SWITCHES if with_pooled else {}, pooled.pooled_changes, groups)),
    )


def activity_calls(seeds):
    """Two recordings of two modules: how often each kind of measure is called."""
    cases = {
        "Nothing": {},
        "Bursts of A, 8 → 12 a minute": {"per_min": 12},
        "Bursts passed from A to B, 80% → 50%": {"passed_on": 0.5},
    }
    rows = [
        [
            "What changed",
            "Any measure called",
            "Burst rate of A called",
            "A → B called",
            "Cells called",
        ]
    ]
    cells = np.arange(24)
    for index, (case, change) in enumerate(cases.items()):
        counts = Counter()
        for seed in seeds:
            sides = two_modules([seed, index, 0]), two_modules([seed, index, 1], **change)
            measures, of_cells = activity_changes(*sides, (cells, cells), cells >= 0, 0.05)
            called = [each.measure for each in measures if each.kind in ("higher", "lower")]
            counts.update(
                called, any=int(bool(called)), cells=int(np.sum(of_cells.q_value <= 0.05))
            )
        names = "any", "Burst rate of module A", "Bursts passed on, module A → B"
        shares = (f"{counts[name] / len(seeds):.0%}" for name in names)
        rows.append([case, *shares, f"{counts['cells'] / len(seeds) / len(cells):.1%}"])
    return rows


def found(result, masks):
    counts = Counter(calls=np.sum(result.called))
    for name, mask in masks.items():
        right = mask[result.targets, result.sources] & np.isin(result.kinds, RIGHT_CALLS[name])
        counts.update({name: right.sum(), "true": right.sum()})
    return counts


def rewirings(seeds):
    counts = defaultdict(Counter)
    for seed in seeds:
        culture = grow_culture(stripes=4 * (seed % 2), seed=seed)
        changed, masks = rewired(culture, CHANGED, seed)
        first = simulate_spikes(culture, DURATION_S, seed=seed)
        second = simulate_spikes(changed, DURATION_S, seed=seed + 100)
        for name, fps in INPUTS.items():
            sides = recorded(culture, first, fps), recorded(culture, second, fps, 1)
            for switch, result in compared(*sides, with_pooled=False)[0].items():
                counts[name, switch].update(found(result, masks))
    return counts


def modules_and_firing(seeds):
    """Each culture has a module raised, and one of the changes of firing."""
    counts = defaultdict(Counter)
    for index, seed in enumerate(seeds):
        culture, case = grow_culture(100, stripes=3, seed=seed), list(FIRING)[index % len(FIRING)]
        noise, kept = FIRING[case]
        first = simulate_spikes(culture, DURATION_S, seed=seed)
        again = simulate_spikes(culture, DURATION_S, noise=noise, seed=seed + 100)
        raised = simulate_spikes(strengthened(culture, 1), DURATION_S, seed=seed + 200)
        for fps in (33.0, None):
            before = recorded(culture, first, fps)
            links, groups = compared(before, recorded(culture, thinned(again, kept(100)), fps, 1))
            for switch, result in links.items() if fps is None else ():
                calls = {"links": len(result), "calls": np.sum(result.called)}
                counts["links", switch].update(calls)
                counts[case, switch].update(calls)
            for switch, rows in groups.items():
                fired = [row.kind != "unchanged" for row in rows if not np.isnan(row.q_value)]
                counts["pooled", switch].update(tests=len(fired), fired=sum(fired))
                counts[case, switch].update(tests=len(fired), fired=sum(fired))
            if fps:
                for switch, rows in compared(before, recorded(culture, raised, fps, 2))[1].items():
                    kinds = {row.group: row.kind for row in rows}
                    counts["pooled", switch].update(
                        found=int(kinds["Within module 1"] == "stronger"),
                        others=sum(kinds[f"Within module {k}"] in CALLS for k in (0, 2)),
                    )
    return counts


def out_of(part, whole):
    return f"{part:,} of {whole:,} ({part / max(whole, 1):.1%})"


def false_calls(counts):
    return out_of(counts["calls"] - counts["true"], counts["calls"])


def tables(rewired_seeds=range(2000, 2004), module_seeds=range(3000, 3005)) -> dict[str, str]:
    edits, others = rewirings(rewired_seeds), modules_and_firing(module_seeds)
    planted, cultures = CHANGED * len(rewired_seeds), len(module_seeds)
    rows = {
        "changes-found": [
            ["Input", *(f"Links {kind}, found" for kind in RIGHT_CALLS), "False calls (5% asked)"]
        ],
        "changes-pooled": [
            [
                "Test",
                "Raised module found",
                "Other modules called",
                "Called when only firing changed",
            ]
        ],
        "changes-null": [["What changed", "Links called", "Pooled tests called"]],
        "changes-switches": [
            ["Test", "True calls", "False calls", "Called when only firing changed"]
        ],
    }
    rows["changes-activity"] = activity_calls(range(4000, 4100))
    for name in INPUTS:
        counts = edits[name, "As built"]
        shares = (f"{counts[kind] / planted:.0%}" for kind in RIGHT_CALLS)
        rows["changes-found"].append([name, *shares, false_calls(counts)])
    for switch in POOLED_SWITCHES:
        c = others["pooled", switch]
        found_in, elsewhere = f"{c['found']} of {cultures}", f"{c['others']} of {2 * cultures}"
        rows["changes-pooled"].append([switch, found_in, elsewhere, out_of(c["fired"], c["tests"])])
    rows["changes-raised"] = [row[1:3] for row in rows["changes-pooled"][:2]]
    for case in FIRING:
        c = others[case, "As built"]
        calls = out_of(c["calls"], c["links"]), out_of(c["fired"], c["tests"])
        rows["changes-null"].append([case, *calls])
    for switch in LINK_SWITCHES:
        c, null = sum((edits[name, switch] for name in INPUTS), Counter()), others["links", switch]
        calls = c["true"], false_calls(c), out_of(null["calls"], null["links"])
        rows["changes-switches"].append([switch, *calls])
    return {name: markdown(table) for name, table in rows.items()}


if __name__ == "__main__":
    show(tables())
