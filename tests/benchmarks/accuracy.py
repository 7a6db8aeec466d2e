"""The default method on clean calcium beside tuned peers, and the other methods."""

from dataclasses import replace

import numpy as np

from napari_gml import pipeline
from napari_gml.model.recording import Table
from napari_gml.settings import METHODS
from napari_gml.simulation import GCAMP6S, fluorescence
from napari_gml.validation.truth import score
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference import peers
from tests.inference.cultures import HONESTY, analysed, distance_alone, grown, honesty, public
from tests.inference.microscope import precision, true_arrows

CULTURES = ("culture_striped", "culture_flat", "culture_flat_bursty", "culture_scarce")
GROWN = ((4, 701), (0, 702))


def cases():
    for known in (
        *(grown(stripes=stripes, seed=seed).without_places() for stripes, seed in GROWN),
        *(public(SHARED_DATA, name) for name in (*CULTURES, "tspe_example")),
    ):
        yield from ((known, fps) for fps in (33, 10))
    yield from ((public(SHARED_DATA, "chalearn_cc03"), fps) for fps in (50, 33, 10))


def share(flags):
    return f"{np.mean(flags):.0%}" if len(flags) else ""


def calcium_tables():
    rows = [(
        "Network", "Hz", "Average precision", "Better peer", "Distance alone", *HONESTY,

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
            known.name, fps, f"{ours:.2f}", f"{peer:.2f}", distance_alone(known),
            *honesty(network, truth),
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


def bursting_rows():
    yield "Network", "Positions", "Average precision", "Distance alone", *HONESTY, "Beyond the map"
    for name in ("dish_bursting", "dish_mild", "dish_six_modules", "dense_modules"):
        known = public(SHARED_DATA, name)
        raw = fluorescence(known.spikes, len(known.cells), 33, indicator=GCAMP6S, seed=1)
        events = analysed(Table(known.cells, raw, fps=33, pixel_size=1.0), infer=False)
        for each in (known, known.without_places())[: 1 + (name in ("dish_bursting", "dish_mild"))]:
            fit = pipeline.infer_network(replace(events, cells=each.cells), events.settings)
            gain = fit.network.gain_over_distance
            yield (
                name, "given" if each is known else "none", f"{precision(fit, known.truth):.2f}",
                distance_alone(each), *honesty(fit.network, known.truth),
                "" if gain is None else f"{gain:.0%}",
            )  # fmt: skip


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
        if method.startswith("gml-") and method != "gml-laplace":  # its forms
            continue
        fits = [pipeline.infer_network(a, a.settings.updated(method=method)) for a in events]
        scores = score(fits[0].network, known.truth)
        yield (
            f"`{method}`", *(f"{precision(fit, known.truth):.2f}" for fit in fits),
            f"{scores.links.tpr:.0%}", f"{scores.links.fpr:.1%}",
            f"{scores.types.accuracy:.0%}" if fits[0].network.cell_types.any() else "",
        )  # fmt: skip


def tables() -> dict[str, str]:
    others = {"bursting": markdown(bursting_rows()), "methods": markdown(method_rows())}
    return calcium_tables() | others


if __name__ == "__main__":
    show(tables())
