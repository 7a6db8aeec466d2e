"""A network against known links and types."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_gml.figures.paper import (
    INK,
    MUTED,
    PAGE_MM,
    SLATE,
    figure_of,
    journal_style,
    panel_grid,
    say_empty,
)
from napari_gml.validation.truth import ClassScores, Scores

_CHANCE = {"color": MUTED, "linewidth": 0.6, "linestyle": "--", "label": "Chance"}
_LIMITS = (-0.02, 1.02)


@journal_style()
def roc_figure(scores: Scores) -> Figure:
    """ROC and precision-recall curves of the links, and the ROC curve of the types."""
    count = max(2 * (scores.links is not None) + (scores.types is not None), 1)
    panels = panel_grid(count, count, PAGE_MM * count / 3, shape=1.0)
    if scores.links is not None:
        _roc(panels[0], scores.links, "Links")
        _precision_recall(panels[1], scores.links)
    if scores.types is not None:
        _roc(panels[-1], scores.types, "Types (excitatory is positive)")
    if scores.links is None and scores.types is None:
        say_empty(panels[0], "No link or type is known")
    return figure_of(panels[0])


def _roc(axes: Axes, scores: ClassScores, title: str) -> None:
    axes.set(title=title, xlabel="False positive rate", ylabel="True positive rate")
    curves = scores.curves
    if _has_curves(axes, scores):
        name = f"AUROC {curves.auroc:.3f}"
        axes.plot(curves.false_positive_rate, curves.true_positive_rate, color=SLATE, label=name)
        if not scores.undetermined:  # otherwise the calls are not one threshold on this curve
            axes.plot(scores.fpr, scores.tpr, "o", color=INK, label="As called")
        axes.plot([0, 1], [0, 1])[0].set(**_CHANCE)
        axes.legend(loc="lower right")


def _precision_recall(axes: Axes, scores: ClassScores) -> None:
    axes.set(xlabel="Share of links found", ylabel="Precision")
    curves = scores.curves
    if _has_curves(axes, scores):
        axes.set_title(f"Average precision {curves.average_precision:.3f}")
        axes.step(curves.true_positive_rate, curves.precision, color=SLATE)
        axes.plot(scores.tpr, scores.ppv, "o", color=INK)
        axes.axhline(scores.positive_share).set(**_CHANCE)


def _has_curves(axes: Axes, scores: ClassScores) -> bool:
    axes.set(xlim=_LIMITS, ylim=_LIMITS)
    if not len(scores.curves.precision):
        say_empty(axes, "A curve needs both\nclasses in the truth")
    return bool(len(scores.curves.precision))
