"""Links and types from spike times, beside Elephant's TSPE: simulations and real recordings."""

from dataclasses import replace

import numpy as np
from sklearn.metrics import average_precision_score

from napari_gml import pipeline
from napari_gml.inference.calls import called_links
from napari_gml.model.recording import Cells, Spikes, Truth
from tests.benchmarks.common import markdown
from tests.conftest import SHARED_DATA
from tests.inference import spike_sims
from tests.inference.cultures import (
    HONESTY,
    Known,
    analysed,
    distance_alone,
    grown,
    honesty,
    public,
)

NETWORKS = ("ren50", "spycon", "tspe_example", "chalearn_cc03")
CULTURES = ("culture_striped", "culture_flat", "culture_flat_bursty", "culture_scarce")
DISHES = ("dish_mild", "dish_bursting", "dish_six_modules", "dense_modules", "sparse_modules")


def real(name):
    """A recording of real spikes, as a plain table; and the pairs whose truth is known."""
    with np.load(SHARED_DATA / "real_spikes" / f"{name}.npz") as file:
        times, cells = file["times_s"].astype(float), file["ids"].astype(int)
        count = cells.max() + 1
        links = np.sign(file.get("W", np.zeros((count, count))))
        truth = Truth(np.abs(links).astype(np.int8), file.get("cell_type", np.zeros(count, int)))
        spikes = Spikes(times, cells, float(file["duration_s"]))
        known = Known(name, Cells(tuple(map(str, range(count)))), spikes, truth)
        return known, file.get("known")


def tspe(known):
    """Elephant's scores with its default settings, on bins of 1 ms: targets × sources."""
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.functional_connectivity import total_spiking_probability_edges

    stop = np.ceil(known.spikes.duration_s + 0.001) * pq.s
    trains = [neo.SpikeTrain(train * pq.s, t_stop=stop) for train in spike_sims.trains_of(known)]
    scores, _ = total_spiking_probability_edges(BinnedSpikeTrain(trains, bin_size=1 * pq.ms))
    return np.nan_to_num(np.abs(scores))


def precision_of(known, scores, pairs=None):
    pairs = ~np.eye(len(scores), dtype=bool) & (True if pairs is None else pairs)
    return average_precision_score(known.truth.links[pairs] > 0, scores[pairs])


def types_right(known, network):
    agreement = known.truth.cell_types * network.cell_types
    return int((agreement > 0).sum()), int((agreement != 0).sum())


def _share(values):
    return f"{np.mean(values):.0%}" if len(values) else ""


def _accuracy_row(known, pairs=None):
    network, true = analysed(known.table()).network, known.truth.links > 0
    scored = np.ones_like(true) if pairs is None else pairs
    strict = called_links(network.link_probability, 0.05) & scored
    right, called = types_right(known, network)
    return [
        known.name,
        network.form,
        f"{precision_of(known, network.link_score, pairs):.3f}",
        f"{precision_of(known, tspe(known), pairs):.3f}",
        distance_alone(known),
        *honesty(network, known.truth, scored),
        _share(network.links[true]),
        f"{right} of {called}" if called else "",
        f"{np.mean(~true[strict]):.1%}" if strict.any() else "",
    ]


def _accuracy(cases):
    header = ["Recording", "Form", "AP", "AP of TSPE", "AP of distance", *HONESTY, "Links found"]
    header += ["Types right", "False at `--fdr 0.05`"]
    return markdown([header, *(_accuracy_row(*case) for case in cases)])


def _fresh():
    """Seeds that played no part in the design."""
    yield grown(stripes=4, seed=201).without_places()
    yield grown(seed=202).without_places()
    yield replace(spike_sims.leaky_network(203), name="leaky cells, 2 ms synapses")
    slow = spike_sims.leaky_network(204, synapse_s=0.008)
    yield replace(slow, name="leaky cells, 8 ms synapses")
    yield replace(spike_sims.planted(205, 48)[0], name="synapses under lagged drive")
    yield from map(spike_sims.with_unseen_hubs, (208, 209, 210))


def _real_rows():
    yield ["Recording", "Links", "Cells typed", "Sharp peaks found", "After jitter: links; typed"]
    for name in ("culture7", "culture13", "entorhinal"):
        known = real(name)[0]
        network, peaks = analysed(known.table()).network, spike_sims.sharp_peaks(known)
        after = analysed(spike_sims.jittered(known).table()).network
        yield [
            name,
            network.links.sum(),
            f"{np.count_nonzero(network.cell_types)} of {len(known.cells)}",
            f"{network.links[peaks].sum()} of {peaks.sum()}",
            f"{after.links.sum()}; {np.count_nonzero(after.cell_types)}",
        ]


def _typed_rows():
    yield ["Recording", "Cells of known type", "Right", "Wrong", "Undetermined"]
    tagged = sorted(path.stem for path in SHARED_DATA.glob("real_spikes/tagged_*"))
    for label, names in (("tagged_*", tagged), ("ca1", ["ca1"]), ("entorhinal", ["entorhinal"])):
        total = right = called = 0
        for known in (real(name)[0] for name in names):
            counts = types_right(known, analysed(known.table()).network)
            total += np.count_nonzero(known.truth.cell_types)
            right, called = right + counts[0], called + counts[1]
        yield [label, total, right, called - right, total - called]


def _unwired_rows():
    yield ["Unwired cells", "Pairs", "Links", "Cells typed", "The verdict warns of drive"]
    first, second = (spike_sims.trains_of(real(name)[0]) for name in ("culture7", "culture13"))
    links = analysed(spike_sims.known_from("", first + second, 3600.0).table()).network.links
    across = links[: len(first), len(first) :].sum() + links[len(first) :, : len(first)].sum()
    yield ["Between two dishes", f"{2 * len(first) * len(second):,}", across, "", ""]
    for locked, name in ((False, "Responses after 20-80 ms"), (True, "Responses locked to 1 ms")):
        known, stimuli = spike_sims.stimulated(206, 100, locked=locked)
        plain = analysed(known.table())
        given = pipeline.infer_network(replace(plain, stimuli=stimuli), plain.settings)
        for analysis, how in ((given, "stimuli given"), (plain, "not given")):
            network, warned = analysis.network, "drive" in str(analysis.verdict.failed_controls)
            typed = np.count_nonzero(network.cell_types)
            yield [f"{name}, {how}", "9,900", network.links.sum(), typed, "yes" if warned else ""]


def tables():
    shared = [(public(SHARED_DATA, name),) for name in NETWORKS + CULTURES + DISHES]
    return {
        "spikes_shared": _accuracy([*shared, real("planted")]),
        "spikes_fresh": _accuracy((known,) for known in _fresh()),
        "spikes_real": markdown(list(_real_rows())),
        "spikes_types": markdown(list(_typed_rows())),
        "spikes_unwired": markdown(list(_unwired_rows())),
    }
