"""What a batch gives back: how each recording ended, its tables, and its figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from napari_gml._utils.text import some_of
from napari_gml.batch.jobs import Outcome
from napari_gml.comparison.conditions import Experiment
from napari_gml.errors import InputError
from napari_gml.figures.experiment import measure_figure
from napari_gml.figures.view import OverlayView


@dataclass(frozen=True, eq=False)
class Batch:
    """A batch that has run. Looping over it gives its outcomes.

    Attributes
    ----------
    out : Path
        Its folder, with a folder in it for each recording.
    outcomes : list
        For each recording: its `name`, its `status` ("done", "kept" from an earlier run, or
        "failed"), and a `message` with its warnings or why it failed.
    summary : DataFrame
        Its rows of `summary.csv`: a recording's labels and measures.
    page : Path or None
        `experiment.html`, if the recordings have conditions.
    notes : tuple of str
        Warnings about the experiment. Read these before you use the result.
    """

    out: Path
    outcomes: list[Outcome]
    summary: pd.DataFrame
    experiment: Experiment
    page: Path | None
    notes: tuple[str, ...]

    @property
    def conditions(self) -> pd.DataFrame:
        """The rows of `conditions.csv`: each measure in each condition, against the reference."""
        return self.experiment.table()

    @property
    def lines(self) -> tuple[str, ...]:
        """The findings in words."""
        return self.experiment.lines if self.page else ()

    @property
    def measures(self) -> dict[str, str]:
        """The label of each measure that has a figure, by its column in `summary`."""
        return {name: label for name, (label, _) in self.experiment.measures.items()}

    def figure(self, measure: str | None = None, *, width_mm: float | None = None) -> Figure:
        """One measure with a dot for each dish, to show, change or save with matplotlib.

        Parameters
        ----------
        measure : str, optional
            One of `measures`; the first if not given.
        width_mm : float, optional
            Its printed width.
        """
        names = list(self.measures)
        if not names:
            raise InputError("No recording was finished, so there is nothing to draw.")
        if measure is not None and measure not in names:
            raise InputError(
                f"There is no figure of '{measure}'. Choose from {some_of(names, 99)}."
            )
        if width_mm is not None:
            OverlayView(width_mm=width_mm)  # refuses what cannot be printed
        return measure_figure(self.experiment, measure or names[0], width_mm)

    def __iter__(self) -> Iterator[Outcome]:
        return iter(self.outcomes)

    def __repr__(self) -> str:
        failed = [f"{it.name} failed: {it.message}" for it in self if it.status == "failed"]
        done = (
            f"Batch in {self.out}: {len(self.outcomes) - len(failed)} of {len(self.outcomes)} done"
        )
        return "\n".join([done, *failed, *self.lines, *self.notes])
