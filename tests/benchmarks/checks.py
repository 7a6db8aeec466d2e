"""The checks on true, scrambled and empty networks; halves of real recordings; planted links."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network, planted
from napari_gml.inference.planted import same_form
from napari_gml.io.tables import read_table
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import Settings
from napari_gml.validation import controls
from napari_gml.validation.checks import run_checks
from napari_gml.validation.shuffle import Shuffle
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, public


def real_spikes(name, duration_s=900.0):
    with np.load(SHARED_DATA / "real_spikes" / f"{name}.npz") as file:
        kept = file["times_s"] < duration_s
        ids, cells = np.unique(file["ids"][kept], return_inverse=True)
        spikes = Spikes(file["times_s"][kept].astype(float), cells, duration_s)
    return Table(Cells(tuple(map(str, ids))), spikes=spikes)


def real_traces():
    (path,) = SHARED_DATA.glob("traces/cagraph_dg/*.csv")
    yield "cagraph_dg", read_table(path, Settings().recording)
    for path in ("traces/allen_v1/dff", "cultures/fluorosnnap", "cultures/stetter_clear"):
        with np.load(SHARED_DATA / f"{path}.npz") as file:
            traces, fps = file["traces"].astype(float), float(file["fps"])
        yield (
            path.split("/")[1],
            Table(Cells(tuple(map(str, range(traces.shape[1])))), traces, fps=fps),
        )


def shares(*values):
    return " / ".join("–" if np.isnan(v) else f"{np.clip(v, 0, 1):.0%}" for v in values)


def scrambled(activity, network):
    """The same links between other cells as far apart."""
    shuffle = Shuffle(activity)
    names = "couplings", "links", "link_probability"
    moved = {name: shuffle.of(getattr(network, name), 7) for name in names}
    moved["couplings"] += np.diag(network.couplings.diagonal())
    return replace(network, **moved)


def check_rows(cases):
    yield (
        "Recording", "Links", "Explained", "Single pairs", "… without links", "… shuffled",
        "Checks passed", "… if scrambled", "… if empty",
    )  # fmt: skip
    for name, table in cases:
        analysis = analysed(table)
        activity, network = activity_of(analysis, analysis.bin_s), analysis.network
        empty = replace(network, links=network.links & False)
        checks = [
            run_checks(activity, each, analysis.settings.inference)
            for each in (network, scrambled(activity, network), empty)
        ]
        both = checks[0].monte_carlo.equal_time, checks[0].monte_carlo.delayed
        yield (
            name,
            network.links.sum(),
            shares(*(pairs.explained for pairs in both)),
            *(
                " / ".join(f"{getattr(pairs, name):.2f}" for pairs in both)
                for name in ("pairwise", "pairwise_without_links", "pairwise_shuffled")
            ),
            *(sum(result.passed is True for result in each.results[1:]) for each in checks),
        )


def halves_rows(cases):
    yield (
        "Recording",
        "Strength needed",
        "… with all cells",
        "Links in each half",
        "Pairs in both",
        "Predicted",
        "Shuffled",
    )
    for name, table in cases:
        analysis = analysed(table)
        activity, network = activity_of(analysis, analysis.bin_s), analysis.network
        settings = same_form(analysis.settings.inference, network)
        fits = tuple(fit_network(part, settings) for part in controls.halves_of(activity))
        predicted = controls.predicted_recurrence(activity, network, fits, settings)
        with patch.object(planted, "SAMPLED_CELLS", len(network.links)):
            with_all = planted.detectable_strength(activity, network, settings)
        found = controls.agreement(*fits, activity, predicted)
        yield (
            f"`{name}`", f"{analysis.verdict.detectable_strength:.1%}", f"{with_all:.1%}",
            f"{found.links_first}, {found.links_second}", found.pairs_both,
            f"{predicted:.1f}".replace("nan", "–"), f"{found.pairs_shuffled:.1f}",
        )  # fmt: skip


def checked():
    striped, mild = (public(SHARED_DATA, name) for name in ("culture_striped", "dish_mild"))
    yield "`culture_striped`, calcium", striped.table(33.0)
    yield "`culture_flat_bursty`, calcium", public(SHARED_DATA, "culture_flat_bursty").table(33.0)
    yield "`dish_mild`, 5 min of spikes", mild.first(300.0).table()
    yield "`culture7` (real), spikes", real_spikes("culture7")


def halved():
    yield from real_traces()
    yield from (
        (name, real_spikes(name, 1200.0)) for name in ("culture7", "culture13", "entorhinal")
    )


def tables() -> dict[str, str]:
    return {
        "checks-covariances": markdown(check_rows(checked())),
        "checks-halves": markdown(halves_rows(halved())),
    }


if __name__ == "__main__":
    show(tables())
