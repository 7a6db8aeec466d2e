"""The default method on networks drawn at random: the median draw, and the worst tenth.

As a script it prints a row for each design seed: ``python -m tests.benchmarks.random_networks
[spikes|calcium] [seeds...]``. The manual's tables come from the report seeds.
"""

import sys

import numpy as np
from scipy.spatial.distance import cdist

from tests.benchmarks import nest_networks
from tests.benchmarks.common import markdown
from tests.benchmarks.spikes import precision_of, tspe
from tests.inference.cultures import analysed

INPUTS = {"spikes": "Spike times", "calcium": "Calcium"}


def measured(known, table):
    """The figures of one analysis. NaN where a figure has no meaning."""
    analysis = analysed(table)
    network, true, types = analysis.network, known.truth.links > 0, known.truth.cell_types
    listed, positions = network.links, known.cells.positions_px
    # A line with no arrowhead says only that the pair is linked, one way or the other.
    right = np.where(network.directed, true, true | true.T)
    typed = network.cell_types != 0
    return {
        "precision": precision_of(known, network.link_score),
        "chance": true.sum() / (len(true) * (len(true) - 1)),
        "distance": np.nan
        if positions is None
        else precision_of(known, -cdist(positions, positions)),
        "listed": int(listed.sum()),
        "found": listed[true].mean(),
        "false": int((listed & ~true).sum()),
        "false_pairs": int((listed & ~right).sum()),
        "stated": float((1 - network.link_probability[listed]).sum()),
        "typed": typed.mean(),
        "miscalled": np.mean(network.cell_types[types < 0] > 0) if (types < 0).any() else 0.0,
        "failed": bool(analysis.verdict.failed_controls),
    }


def of_draw(seed, kind):
    known = nest_networks.draw(seed)
    return measured(known, known.table() if kind == "spikes" else nest_networks.calcium(seed))


def keeps_its_word(found):
    return found["false"] <= 1.5 * found["stated"] + 5


def _spread(values, worst, form):
    """The median, and the value that the worst tenth of the draws reach or pass."""
    median, tenth = np.nanquantile(np.array(values, float), [0.5, worst])
    return f"{median:{form}} ({tenth:{form}})"


def _column(draws):
    def each(value):
        return [value(found) for found in draws]

    def count(holds):
        return f"{sum(each(holds))} of {len(draws)}"

    return {
        "Average precision": _spread(each(lambda f: f["precision"]), 0.1, ".2f"),
        "… over that of chance": _spread(each(lambda f: f["precision"] / f["chance"]), 0.1, ".1f"),
        "… over that of distance alone": _spread(
            each(lambda f: f["precision"] / f["distance"]), 0.1, ".1f"
        ),
        "True links that are listed": _spread(each(lambda f: f["found"]), 0.1, ".0%"),
        "Listed links that are true": _spread(
            each(lambda f: 1 - f["false"] / f["listed"] if f["listed"] else np.nan), 0.1, ".0%"
        ),
        "False links less the stated number": _spread(
            each(lambda f: f["false"] - f["stated"]), 0.9, "+.0f"
        ),
        "Cells given a type": _spread(each(lambda f: f["typed"]), 0.1, ".0%"),
        "Inhibitory cells called excitatory": _spread(each(lambda f: f["miscalled"]), 0.9, ".0%"),
        "Draws with at most 1.5 × the stated false links + 5": count(keeps_its_word),
        "Draws with at most 10% of inhibitory cells called excitatory": count(
            lambda f: f["miscalled"] <= 0.1
        ),
        "Draws with no links": count(lambda f: not f["listed"]),
        "Draws in which a control failed": count(lambda f: f["failed"]),
    }


def summary(draws):
    """A table from each input's list of draws."""
    columns = [_column(found) for found in draws.values()]
    rows = [(label, *(column[label] for column in columns)) for label in columns[0]]
    return markdown([("Median (worst tenth)", *(INPUTS[kind] for kind in draws)), *rows])


def scale_free_rows(seeds):
    yield "Seed", "Average precision", "That of TSPE", "Links listed", "False", "Stated as false"
    for seed in seeds:
        known = nest_networks.scale_free(seed)
        found, peer = measured(known, known.table()), precision_of(known, tspe(known))
        yield (
            seed, f"{found['precision']:.2f}", f"{peer:.2f}", found["listed"], found["false"],
            f"{found['stated']:.0f}",
        )  # fmt: skip


def printed(kinds, seeds):
    """Each input's draws, with a line for each as it is done."""
    draws = {kind: [] for kind in kinds}
    for kind in kinds:
        for seed in seeds:
            draws[kind].append(found := of_draw(seed, kind))
            figures = " ".join(f"{name} {value:.3g}" for name, value in found.items())
            print(kind, seed, figures, "" if keeps_its_word(found) else "TOO SURE", flush=True)
    return draws


def tables():
    return {
        "random": summary(printed(INPUTS, nest_networks.REPORT)),
        "random-scale-free": markdown(scale_free_rows(nest_networks.SCALE_FREE_REPORT)),
    }


if __name__ == "__main__":
    words = sys.argv[1:]
    chosen = [int(word) for word in words if word.isdecimal()] or nest_networks.DESIGN
    print(summary(printed([word for word in words if word in INPUTS] or INPUTS, chosen)))
