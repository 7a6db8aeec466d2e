"""Every method against known networks, from spikes and from calcium, with the curves."""

from dataclasses import dataclass

import numpy as np

from napari_gml.figures.paper import figure_of, journal_style, panel_grid, save_figure
from napari_gml.model.network import INHIBITORY, Network
from napari_gml.settings import METHODS
from napari_gml.validation.truth import Curves, Scores, score
from tests.benchmarks.common import DOCS, markdown, show
from tests.conftest import SHARED_DATA
from tests.inference import peers
from tests.inference.cultures import Known, analysed, grown, public

CULTURES = ("culture_striped", "culture_flat", "culture_flat_bursty")
DEFAULT = "gml-laplace"
TUNED = ("gte, tuned", "partial-correlation, tuned")
RATES = (None, 33, 10)
EDGES = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])


@dataclass
class Trial:
    known: Known
    fps: float | None
    scores: dict[str, Scores]
    curves: dict[str, Curves]
    network: Network  # of the default method
    unplaced: float  # its average precision with no positions or modules

    @property
    def source(self):
        return "spikes" if self.fps is None else f"{self.fps} Hz"

    @property
    def ours(self):
        return self.scores[DEFAULT]

    @property
    def advantage(self):
        best = max(self.curves[name].average_precision for name in TUNED if name in self.curves)
        return self.curves[DEFAULT].average_precision / best


def cases():
    for name in (*CULTURES, "culture_scarce"):
        yield public(SHARED_DATA, name), RATES
    yield public(SHARED_DATA, "chalearn_cc03"), (None, 50, 33, 10)
    yield public(SHARED_DATA, "tspe_example"), RATES
    yield grown(stripes=4, seed=101), RATES
    yield grown(seed=102), RATES


def trial(known, fps):
    print(known.name, fps, flush=True)
    table = known.table(fps)
    networks = {method: analysed(table, method=method).network for method in METHODS}
    scores = {method: score(network, known.truth) for method, network in networks.items()}
    curves = {method: each.links.curves for method, each in scores.items()}
    if fps is None:
        curves[TUNED[0]] = peers.tuned_spike_entropy(known)
    else:
        curves[TUNED[0]] = peers.tuned_transfer_entropy(known, table.values)
        curves[TUNED[1]] = peers.tuned_partial_correlation(known, table.values)
    placed = known.cells.positions_px is not None
    unplaced = known.without_places().scores(fps) if placed else scores[DEFAULT]
    return Trial(
        known, fps, scores, curves, networks[DEFAULT], unplaced.links.curves.average_precision
    )


def ranking_rows(trials):
    names = (*METHODS, *TUNED)
    yield "Network", "From", *names, "gml-laplace, no positions"
    for each in trials:
        found = {name: curve.average_precision for name, curve in each.curves.items()}
        texts = {name: f"{value:.2f}" for name, value in found.items()}
        best = max(found, key=found.get)
        texts[best] = f"**{texts[best]}**"
        yield (
            each.known.name,
            each.source,
            *(texts.get(n, "") for n in names),
            f"{each.unplaced:.2f}",
        )


def share(value, digits=0):
    return "" if np.isnan(value) else f"{value:.{digits}%}"


def call_rows(trials, method):
    yield (
        "Network", "From", "Link AUROC", "Found at 2.6%", "Called: found",
        "Called: false positives", "Called: true", "Type AUROC", "Cells typed", "Right of typed",
        "Right of all", "Inhibitory found",
    )  # fmt: skip
    for each in trials:
        links, types = each.scores[method].links, each.scores[method].types
        yield (
            each.known.name, each.source, f"{links.curves.auroc:.3f}",
            share(links.found_at_paper_rate), share(links.tpr), share(links.fpr, 1),
            share(links.ppv), f"{types.curves.auroc:.2f}".replace("nan", ""),
            share(1 - types.undetermined / types.known), share(types.accuracy_of_calls),
            share(types.accuracy), share(types.tnr),
        )  # fmt: skip


def confidences(trials):
    """Pooled probabilities and whether each was borne out: for links, then for types."""
    links, types = [], []
    for each in trials:
        pairs, p = ~np.eye(len(each.known.cells), dtype=bool), each.network.p_excitatory
        links.append([each.network.link_probability[pairs], each.known.truth.links[pairs]])
        types.append([p, each.known.truth.cell_types > 0])
    return np.hstack(links), np.hstack(types)


def by_source(trials):
    simulated = [t for t in trials if t.known.name.startswith(("culture", "grown"))]
    for fps in RATES:
        group = [each for each in simulated if each.fps == fps]
        yield group[0].source, confidences(group)


def calibration_rows(trials):
    yield "From", "Links at p > 0.9", "True", "Types at p > 0.9", "True"
    for source, ((link_p, linked), (type_p, excitatory)) in by_source(trials):
        links = linked[link_p > 0.9]
        types = (excitatory == (type_p > 0.5))[np.abs(type_p - 0.5) > 0.4]
        yield source, len(links), share(links.mean()), len(types), share(types.mean())


def target_rows(trials):
    def mean(fps, measure, names=CULTURES):
        return np.mean([measure(t) for t in trials if t.fps == fps and t.known.name in names])

    chalearn, tspe = ("chalearn_cc03",), ("tspe_example",)
    yield "Case", "Measure", "Result", "Aim"
    spikes = "Three cultures, spikes"
    yield (
        spikes,
        "links found at 2.6% false positives",
        share(mean(None, lambda t: t.ours.links.found_at_paper_rate)),
        "88%",
    )
    yield (
        spikes,
        "false positives at p > 0.5",
        share(mean(None, lambda t: t.ours.links.fpr), 1),
        "at most 2.6%",
    )
    yield spikes, "types right", share(mean(None, lambda t: t.ours.types.accuracy), 1), "97%"
    yield spikes, "inhibitory cells found", share(mean(None, lambda t: t.ours.types.tnr)), "88%"
    peer = "average precision against the better tuned peer"
    for fps in (33, 10):
        yield (
            f"Three cultures, {fps} Hz",
            peer,
            f"{mean(fps, lambda t: t.advantage):.2f} ×",
            "1.2 ×",
        )
    yield (
        "Three cultures, 33 Hz",
        "type AUROC",
        f"{mean(33, lambda t: t.ours.types.curves.auroc):.2f}",
        "0.85",
    )
    yield "chalearn_cc03, 50 Hz", peer, f"{mean(50, lambda t: t.advantage, chalearn):.2f} ×", "1 ×"
    inhibitory = mean(50, lambda t: np.mean(t.network.cell_types == INHIBITORY), chalearn)
    yield "chalearn_cc03, 50 Hz", "cells called inhibitory", share(inhibitory), "at most 5%"
    yield (
        "tspe_example, spikes",
        "link AUROC",
        f"{mean(None, lambda t: t.ours.links.curves.auroc, tspe):.3f}",
        "0.97",
    )


def draw_curves(trials):
    shown = [each for each in trials if each.known.name == CULTURES[0]]
    with journal_style():
        panels = panel_grid(2 * len(shown), len(shown), 180)
        for each, roc, recall in zip(shown, panels, panels[len(shown) :], strict=False):
            for color, name in enumerate((DEFAULT, "gml", "map", "mle", "nmf", *TUNED)):
                if curve := each.curves.get(name):
                    style = {
                        "label": name,
                        "color": f"C{color}",
                        "linewidth": 1.6 if color == 0 else 0.8,
                    }
                    roc.plot(curve.false_positive_rate, curve.true_positive_rate, **style)
                    recall.plot(curve.true_positive_rate[1:], curve.precision[1:], **style)
            title = f"{each.known.name}, {each.source}"
            roc.set(
                title=title,
                xlabel="False positives",
                ylabel="Links found",
                xlim=(0, 0.2),
                ylim=(0, 1),
            )
            recall.set(xlabel="Links found", ylabel="Precision", xlim=(0, 1), ylim=(0, 1.02))
        figure = figure_of(panels[0])
        figure.legend(*recall.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    save_figure(figure, DOCS / "images" / "curves.png", 150)


def draw_reliability(trials):
    with journal_style():
        panels = panel_grid(2, 2, 130)
        for source, kinds in by_source(trials):
            for axes, (chance, outcome) in zip(panels, kinds, strict=True):
                bins = np.digitize(chance, EDGES[1:-1])
                filled = [bins == k for k in range(len(EDGES) - 1) if np.sum(bins == k) >= 10]
                points = [(chance[each].mean(), outcome[each].mean()) for each in filled]
                axes.plot(*np.transpose(points), "o-", markersize=3, label=source)
        for axes, name in zip(panels, ("a link", "being excitatory"), strict=True):
            axes.plot([0, 1], [0, 1], ":", color="grey")
            axes.set(xlabel=f"Stated probability of {name}", ylabel="Share that is true")
        panels[0].legend()
    save_figure(figure_of(panels[0]), DOCS / "images" / "reliability.png", 150)


def tables() -> dict[str, str]:
    trials = [trial(known, fps) for known, rates in cases() for fps in rates]
    draw_curves(trials)
    draw_reliability(trials)
    return {
        "targets": markdown(target_rows(trials)),
        "ranking": markdown(ranking_rows(trials)),
        "calls": markdown(call_rows(trials, DEFAULT)),
        "calls_gml": markdown(call_rows([t for t in trials if t.fps is None], "gml")),
        "calibration": markdown(calibration_rows(trials)),
    }


if __name__ == "__main__":
    show(tables())
