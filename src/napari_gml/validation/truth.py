"""Scores of an inferred network against known links or types (staining, a simulation)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.errors import InputError
from napari_gml.model.network import EXCITATORY, INHIBITORY, Network
from napari_gml.model.recording import Truth

if TYPE_CHECKING:
    import pandas as pd

PAPER_FALSE_POSITIVES = 0.026  # the rate at which the paper reports the share of links found


@dataclass(frozen=True, eq=False)
class Curves:
    """ROC and precision-recall curves, a point per distinct score, starting from no calls.

    The curves are empty and the areas NaN unless the truth holds both classes.
    """

    false_positive_rate: Floats
    true_positive_rate: Floats  # also the recall
    precision: Floats
    auroc: float
    average_precision: float

    def found_at(self, false_positive_rate: float) -> float:
        """The largest share of positives that a threshold finds within this rate."""
        found = self.true_positive_rate[self.false_positive_rate <= false_positive_rate]
        return float(found.max()) if found.size else np.nan


@dataclass(frozen=True, eq=False)
class ClassScores:
    """Calls against the truth. Positive means a link, or an excitatory cell.

    An undetermined cell counts as not right in ``tpr``, ``tnr`` and ``accuracy``. A share of
    nothing is NaN.
    """

    known: int
    positives: int
    undetermined: int
    tpr: float
    tnr: float
    ppv: float
    npv: float
    accuracy: float
    accuracy_of_calls: float  # leaving the undetermined out
    chance_accuracy_of_calls: float  # the same calls, dealt at random to the same cells
    curves: Curves

    @property
    def fpr(self) -> float:
        """The share of negatives that are called positive."""
        return 1 - self.tnr

    @property
    def positive_share(self) -> float:
        """Also the TPR, PPV and average precision of guessing at the true shares."""
        return self.positives / self.known

    @property
    def chance_accuracy(self) -> float:
        """Of guessing at the true shares."""
        return self.positive_share**2 + (1 - self.positive_share) ** 2

    @property
    def called(self) -> int:
        """How many are not undetermined."""
        return self.known - self.undetermined

    @property
    def found_at_paper_rate(self) -> float:
        """The share of positives found at the paper's 2.6% of false positives."""
        return self.curves.found_at(PAPER_FALSE_POSITIVES)


@dataclass(frozen=True, eq=False)
class Scores:
    """None where nothing of that kind is known."""

    links: ClassScores | None
    types: ClassScores | None  # of the cells whose type was inferred
    given_types: int = 0  # cells of the truth whose type was an input, and so is not scored

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    @property
    def lines(self) -> tuple[str, ...]:
        """The scores as sentences."""
        lines = _link_lines(self.links) if self.links else ()
        lines += _type_lines(self.types) if self.types else ()
        if self.given_types:
            lines += (f"Cells whose type was given ({self.given_types}) are not scored.",)
        return lines

    def table(self) -> pd.DataFrame:
        """The paper's table: a row per class and overall, beside chance."""
        import pandas as pd

        rows = []
        if self.types:
            rows += _rows(self.types, "Excitatory", "Inhibitory", "Types overall")
            if self.types.undetermined:
                # Chance types every cell, so it is no yardstick for a row that counts the untyped.
                typed = self.types.accuracy_of_calls, self.types.chance_accuracy_of_calls
                rows[-1] = ("Types overall", np.nan, self.types.accuracy, np.nan)
                rows.append(("Typed cells only", np.nan, *typed))
        if self.links:
            rows += _rows(self.links, "Link", "No link", "Links overall")
        return pd.DataFrame(rows, columns=["Measure", "TPR/TNR", "PPV/NPV", "Chance"])


def score(network: Network, truth: Truth) -> Scores:
    """Compare a network with the truth. Unknown entries and given types are left out.

    Parameters
    ----------
    truth
        Its links are targets × sources, and its cells are in the order of the network's.
    """
    count = len(network.cell_types)
    links = types = None
    given = np.zeros(count, bool)
    if truth.links is not None:
        _require_shape(truth.links, (count, count))
        known = (truth.links >= 0) & ~np.eye(count, dtype=bool)
        called = network.links[known]
        links = _class_scores(truth.links[known] > 0, called, ~called, network.link_score[known])
    if truth.cell_types is not None:
        _require_shape(truth.cell_types, (count,))
        known = truth.cell_types != 0
        if network.types_given is not None:
            given = known & network.types_given
        known = known & ~given
        calls = network.cell_types[known]
        types = _class_scores(
            truth.cell_types[known] > 0,
            calls == EXCITATORY,
            calls == INHIBITORY,
            network.p_excitatory[known],
        )
    return Scores(links, types, int(given.sum()))


def ranking_curves(positive: Bools, scores: Floats) -> Curves:
    """Sweep a threshold down the scores; tied scores enter together."""
    if positive.all() or not positive.any():
        return Curves(np.zeros(0), np.zeros(0), np.zeros(0), np.nan, np.nan)
    order = np.argsort(scores, kind="stable")[::-1]
    ranked = scores[order]
    called = np.flatnonzero(np.append(ranked[1:] != ranked[:-1], True)) + 1
    hits = np.cumsum(positive[order])[called - 1]
    tpr = np.append(0.0, hits / hits[-1])
    fpr = np.append(0.0, (called - hits) / (called[-1] - hits[-1]))
    precision = np.append(1.0, hits / called)
    auroc, average_precision = np.trapezoid(tpr, fpr), np.diff(tpr) @ precision[1:]
    return Curves(fpr, tpr, precision, float(auroc), float(average_precision))


def _require_shape(known: Ints, shape: tuple[int, ...]) -> None:
    if known.shape != shape:
        raise InputError(
            f"The truth has shape {known.shape}, but the network has {shape[0]} cells. "
            "Give the truth for this analysis's cells, in their order."
        )


def _class_scores(positive: Bools, yes: Bools, no: Bools, scores: Floats) -> ClassScores | None:
    if not positive.size:
        return None
    right, called = np.where(positive, yes, no), yes | no
    truly, said = _share(positive[called]), _share(yes[called])
    return ClassScores(
        known=positive.size,
        positives=int(positive.sum()),
        undetermined=int((~yes & ~no).sum()),
        tpr=_share(right[positive]),
        tnr=_share(right[~positive]),
        ppv=_share(right[yes]),
        npv=_share(right[no]),
        accuracy=_share(right),
        accuracy_of_calls=_share(right[called]),
        chance_accuracy_of_calls=truly * said + (1 - truly) * (1 - said),
        curves=ranking_curves(positive, scores),
    )


def _share(flags: Bools) -> float:
    return float(flags.mean()) if flags.size else np.nan


def _rows(
    scores: ClassScores, positive: str, negative: str, overall: str
) -> list[tuple[str, float, float, float]]:
    return [
        (positive, scores.tpr, scores.ppv, scores.positive_share),
        (negative, scores.tnr, scores.npv, 1 - scores.positive_share),
        (overall, np.nan, scores.accuracy, scores.chance_accuracy),
    ]


def _percent(share: float) -> str:
    return "n/a" if np.isnan(share) else f"{share:.1%}"


def _link_lines(links: ClassScores) -> tuple[str, ...]:
    calls = (
        f"Links: {_percent(links.tpr)} of {links.positives} found, at {_percent(links.fpr)} false "
        f"positives; {_percent(links.ppv)} of the calls are true "
        f"(chance {links.positive_share:.1%})."
    )
    if np.isnan(links.curves.auroc):
        return (calls,)
    return calls, (
        f"Ranking of pairs: AUROC {links.curves.auroc:.3f}, average precision "
        f"{links.curves.average_precision:.3f}; {links.found_at_paper_rate:.1%} of links found at "
        f"{PAPER_FALSE_POSITIVES:.1%} false positives."
    )


def _type_lines(types: ClassScores) -> tuple[str, ...]:
    """Declining to type a cell is no error, so how many are typed stands apart from how well."""
    typed = f"Types: {types.called} of {types.known} cells typed"
    if not types.called:
        return (f"{typed}.",)
    return (
        f"{typed}; {types.accuracy_of_calls:.1%} right among those "
        f"(chance {types.chance_accuracy_of_calls:.1%}).",
        f"Of all cells, {_percent(types.tpr)} of the excitatory and {_percent(types.tnr)} of the "
        "inhibitory ones were found.",
    )
