"""All tests of one recording's responses, under one false discovery rate."""

import numpy as np

from napari_gml.activity.analysed import analysed_cells
from napari_gml.activity.responses.drug import DRUG_STEP, drug_effects
from napari_gml.activity.responses.stimuli import stimulus_effects
from napari_gml.activity.responses.windows import CellActivity, Effect
from napari_gml.model.analysis import Analysis
from napari_gml.model.measurements import Responses
from napari_gml.settings import ActivitySettings

_FALSE_DISCOVERY_RATE = 0.05


def find_responses(analysis: Analysis, settings: ActivitySettings) -> Responses | None:
    """Test whether each cell's activity changes with each kind of stimulus, and with a drug.

    Parameters
    ----------
    analysis
        Its ``stimuli`` are tested, in the cells that are not excluded, empty or constant.
    settings
        Only ``drug_times`` is used.

    Returns
    -------
    Responses or None
        Arrays of treatments × cells, in dF/F for traces and else in Hz, with NaN for what could not
        be measured or tested. The q-values are Benjamini-Hochberg's, over all cells and treatments.
        None if there are neither stimuli nor drug times.

    Raises
    ------
    InputError
        If ``settings.drug_times`` cannot be read, or leaves no time before or during the drug.
    """
    has_drug = bool(settings.drug_times.strip(" ,;"))
    if analysis.stimuli is None and not has_drug:
        return None
    from scipy.stats import false_discovery_control  # slow to import, and seldom needed

    activity = CellActivity(analysis, analysed_cells(analysis))
    effects: list[Effect] = []
    steps = []
    if analysis.stimuli is not None:
        effects, step = stimulus_effects(activity, analysis.stimuli)
        steps.append(step)
    if has_drug:
        effects += drug_effects(activity, settings.drug_times)
        steps.append(DRUG_STEP)
    steps.append(
        f"Responses were called at a false discovery rate of {_FALSE_DISCOVERY_RATE:.0%} over all "
        "cells and treatments (Benjamini-Hochberg)."
    )
    values = np.reshape([effect.values for effect in effects], (-1, len(analysis.cells), 3))
    baseline, change, q_value = values.transpose(2, 0, 1).copy()
    tested = ~np.isnan(q_value)
    if tested.any():
        q_value[tested] = false_discovery_control(q_value[tested])
    return Responses(
        tuple(effect.name for effect in effects),
        "Hz" if analysis.signals is None else "dF/F",
        baseline,
        change,
        q_value,
        q_value <= _FALSE_DISCOVERY_RATE,
        tuple(steps),
    )
