"""The default method on clean calcium beside tuned peers, and the other methods."""

import numpy as np

from napari_gml import pipeline
from napari_gml.settings import METHODS
from napari_gml.validation.truth import score
from tests.benchmarks.artefacts import cultures
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference import peers
from tests.inference.cultures import analysed, public
from tests.inference.microscope import precision, true_arrows

CULTURES = ("culture_striped", "culture_flat", "culture_flat_bursty", "culture_scarce")


def cases():
    for known in (
        *(known.without_places() for known in cultures()),
        *(public(SHARED_DATA, name) for name in (*CULTURES, "tspe_example")),
    ):
        yield from ((known, fps) for fps in (33, 10))
    yield from ((public(SHARED_DATA, "chalearn_cc03"), fps) for fps in (50, 33, 10))


def share(flags):
    return f"{np.mean(flags):.0%}" if len(flags) else ""


def calcium_tables():
    rows = [(
        "Network", "Hz", "Average precision", "Better peer", "Ratio", "Links", "True",
        "Arrows true", "Type AUROC", "Typed", "Right",
    )]  # fmt: skip
    stated = {}
    for known, fps in cases():
        table, truth = known.table(fps), known.truth
        network = analysed(table).network
        scores, arrows = score(network, truth), true_arrows(network, truth)
        tuned = peers.tuned_transfer_entropy, peers.tuned_partial_correlation
        peer = max(each(known, table.values).average_precision for each in tuned)
        ours, typed = scores.links.curves.average_precision, network.cell_types != 0
        rows.append((
            known.name, fps, f"{ours:.2f}", f"{peer:.2f}", f"{ours / peer:.2f}",
            network.links.sum(), share(truth.links[network.links]),
            share(arrows) if len(arrows) >= 10 else "",
            f"{scores.types.curves.auroc:.2f}".replace("nan", ""), share(typed),
            share((network.cell_types == truth.cell_types)[typed]),
        ))  # fmt: skip
        if known.name.startswith(("culture", "grown")):
            pairs = network.link_probability[network.links], truth.links[network.links]
            stated.setdefault(fps, []).append(pairs)
    bands = ((0.5, 0.7), (0.7, 0.9), (0.9, 1))
    calibration = [("Stated probability", *(f"{low} to {high}" for low, high in bands))]
    for fps, pairs in stated.items():
        chance, true = np.hstack(pairs)
        found = (share(true[(chance > low) & (chance <= high)]) for low, high in bands)
        calibration.append((f"True, at {fps} Hz", *found))
    return {"calcium": markdown(rows), "calibration": markdown(calibration)}


def method_rows():
    known = public(SHARED_DATA, "culture_striped")
    events = [analysed(known.table(fps), infer=False) for fps in (None, 33)]
    yield (
        "Method",
        "Spikes",
        "Calcium, 33 Hz",
        "Spikes: links found",
        "False positives",
        "Types right",
    )
    for method in METHODS:
        fits = [pipeline.infer_network(a, a.settings.updated(method=method)) for a in events]
        scores = score(fits[0].network, known.truth)
        yield (
            f"`{method}`", *(f"{precision(fit, known.truth):.2f}" for fit in fits),
            f"{scores.links.tpr:.0%}", f"{scores.links.fpr:.1%}",
            f"{scores.types.accuracy:.0%}" if fits[0].network.cell_types.any() else "",
        )  # fmt: skip


def tables() -> dict[str, str]:
    return calcium_tables() | {"methods": markdown(method_rows())}


if __name__ == "__main__":
    show(tables())
