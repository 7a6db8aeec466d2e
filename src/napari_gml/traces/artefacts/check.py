"""The tests for traces, in order, and what users are told of each finding."""

from dataclasses import dataclass, field

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import counted
from napari_gml.model.artefacts import Artefact
from napari_gml.settings import TraceSettings
from napari_gml.traces.artefacts import processing
from napari_gml.traces.artefacts.common_light import find_common_light, remove_common_light
from napari_gml.traces.artefacts.jumps import find_jumps, level_steps
from napari_gml.traces.artefacts.plateaus import find_plateaus
from napari_gml.traces.artefacts.sample import TraceSample, at_times, sample_of, stretches
from napari_gml.traces.artefacts.smoothing import Smoothing, is_median_filtered, smoothing_of
from napari_gml.traces.artefacts.trials import remove_bleaching

_MOST_LEFT_OUT = 0.6  # of the recording
_NOTABLE_SMOOTHING = 2.4  # frames; interlaced video is a mean of two, and no user's doing
_LEFT_IN = "It was left in, and can fake events and links."


@dataclass(eq=False)
class CheckedTraces:
    """Traces with their artefacts corrected, as far as that is safe."""

    values: Floats  # frames × cells, in the units that they came in; NaN where left out
    artefacts: list[Artefact] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)  # sentences for the methods paragraph
    deconvolved: bool = False  # they are activity, not fluorescence
    smoothing: Smoothing = field(default_factory=Smoothing)
    copied: bool = False  # ``values`` are no longer the caller's array


def check_traces(raw: Floats, fps: float, settings: TraceSettings) -> CheckedTraces:
    """Look for artefacts in ``raw`` (frames × cells, NaN in gaps), which is not changed.

    With ``settings.artefacts == "warn"`` they are only named.
    """
    checked, correct = CheckedTraces(raw), settings.artefacts == "correct"
    if settings.trace_kind == "deconvolved" or (
        settings.trace_kind == "auto" and _deconvolved(checked, fps, correct)
    ):
        checked.deconvolved = True
        checked.steps.append("The input was deconvolved activity, and was not deconvolved again.")
        return checked
    sample = sample_of(raw, fps)
    if sample is not None and _not_one_calcium_channel(checked, sample):
        return checked
    if _polarity(checked, sample, fps, settings):
        sample = sample_of(checked.values, fps)
    for test in (_common_light, _jumps, _plateaus, _smoothing):
        if sample is not None and test(checked, sample, correct):
            sample = sample_of(checked.values, fps)
    return checked


def _own(checked: CheckedTraces) -> Floats:
    """The values, as a copy that may be changed."""
    if not checked.copied:
        checked.values, checked.copied = np.array(checked.values, float, order="F"), True
        checked.values[np.isinf(checked.values)] = np.nan
    return checked.values


def _deconvolved(checked: CheckedTraces, fps: float, correct: bool) -> bool:
    if not processing.looks_deconvolved(checked.values, fps):
        return False
    done = (
        "Its peaks were taken as the events. If it is fluorescence, give --trace-kind dff."
        if correct
        else "If so, give --trace-kind deconvolved."
    )
    message = (
        "The table rests at zero and its peaks have no tails, so it seems to hold deconvolved "
        f"activity, spike probabilities or event amplitudes. {done} Raw traces time events better."
    )
    checked.artefacts.append(Artefact("Deconvolved input", message, correct))
    return correct


def _not_one_calcium_channel(checked: CheckedTraces, sample: TraceSample) -> bool:
    if (turns := processing.alternating_cycle(sample)) > 1:
        kind = "Alternating frames"
        message = (
            f"The frames (a table's rows) alternate in a cycle of {turns}, as when channels or "
            f"planes are interleaved. If they are, give --interleaved {turns} and pick one with "
            "--channel. If not, check for flickering light."
        )
    elif processing.looks_like_voltage(sample):
        kind = "Voltage traces"
        message = (
            "The spikes in these traces are over within milliseconds, so this is voltage, not "
            "calcium. Most will be missed, and slow waves taken for events. Find the spikes with a "
            "program for voltage imaging, and give their times."
        )
    else:
        return False
    checked.artefacts.append(Artefact(kind, message, corrected=False, fakes_links=True))
    return True


def _polarity(
    checked: CheckedTraces, sample: TraceSample | None, fps: float, settings: TraceSettings
) -> bool:
    turn = settings.polarity == "down"
    if settings.polarity == "auto" and sample is not None and processing.goes_down(sample):
        turn = settings.artefacts == "correct"
        done = (
            "They were turned over. Give --polarity down to confirm that, or up to prevent it."
            if turn
            else "If so, give --polarity down; as they are, their events are false."
        )
        message = (
            "The traces fall quickly and recover slowly, as with an indicator that dims when a "
            f"cell fires, such as Fura-2 at 380 nm. {done}"
        )
        checked.artefacts.append(Artefact("Falling indicator", message, turn, fakes_links=not turn))
    if turn:
        processing.turn_over(_own(checked), fps)
        checked.steps.append("The indicator dims with calcium, so the traces were inverted.")
    return turn


def _common_light(checked: CheckedTraces, sample: TraceSample, correct: bool) -> bool:
    light = find_common_light(sample)
    if light is None:
        return False
    artefact = remove_common_light(_own(checked), sample, light, correct)
    checked.artefacts.append(artefact)
    if artefact.corrected:
        checked.steps.append(
            f"Changes of brightness that the regions shared ({artefact.kind.lower()}) were "
            "estimated from the cells at rest in each frame, and subtracted."
        )
    return artefact.corrected


def _jumps(checked: CheckedTraces, sample: TraceSample, correct: bool) -> bool:
    if any(each.fakes_links for each in checked.artefacts):  # what is left of it would jump too
        return False
    jumps, fps, count = find_jumps(sample), sample.fps, len(checked.artefacts)
    if jumps.brief.any():
        spans = _in_recording(sample, stretches(jumps.brief))
        kind, cause, remedy = (
            ("Stimulus light", "All ROIs brighten and drop back at once", "Shield the camera.")
            if jumps.brighter
            else ("Jolts", "Many ROIs jump or dip at once", "Steady the stage, focus and lamp.")
        )
        like = "a stimulus light or a flash" if jumps.brighter else "motion or a jolt of the focus"
        safe = correct and jumps.brief.mean() < _MOST_LEFT_OUT
        done = f"Those frames ({jumps.brief.mean():.1%} of all) were left out."
        cause += f", as with {like}, {at_times(spans[:, 0] / fps)}."
        _report(checked, kind, f"{cause} {done if safe else _LEFT_IN} {remedy}", safe, spans / fps)
        if safe:
            _own(checked)[sample.frames[jumps.brief]] = np.nan
            checked.steps.append(
                f"{counted(len(spans), 'brief disturbance')} ({kind.lower()}) were left out."
            )
    if len(jumps.trials):
        starts = jumps.trials[(jumps.trials > 0) & (jumps.trials <= sample.frames[-1])]
        message = (
            f"All ROIs jump up every {np.diff(jumps.trials).mean() / fps:.3g} s and then fade more "
            "slowly than their transients, as when bleaching recovers between trials. "
            f"{'The mean course of a trial was subtracted.' if correct else _LEFT_IN} Use less "
            "light. If this is the cells' response to a stimulus, give --artefacts warn."
        )
        _report(checked, "Bleaching in each trial", message, correct, np.c_[starts, starts] / fps)
        if correct:
            remove_bleaching(_own(checked), sample, jumps.trials)
            _leave_out_around(checked.values, starts)
            checked.steps.append("Bleaching within each trial was subtracted.")
    if len(jumps.steps):
        steps = sample.frames[jumps.steps]
        message = (
            f"The brightness of many ROIs steps to a new level {at_times(steps / fps)}, as when "
            "sessions are joined, or the light or the focus is changed. "
            f"{'Each part was given its own baseline.' if correct else _LEFT_IN} "
            "Check that the ROIs lie on the same cells throughout."
        )
        _report(checked, "Brightness step", message, correct, np.c_[steps, steps] / fps)
        if correct:
            _leave_out_around(_own(checked), steps, sample.frames_in(0.1))
            level_steps(checked.values, steps, fps)
            checked.steps.append(
                f"The baseline was fitted anew after {counted(len(steps), 'step')} in brightness."
            )
    return any(artefact.corrected for artefact in checked.artefacts[count:])


def _plateaus(checked: CheckedTraces, sample: TraceSample, correct: bool) -> bool:
    plateaus, sure = find_plateaus(sample)
    named = [time for each in checked.artefacts if not each.corrected for time in each.starts_s]
    if not len(plateaus) or named:  # a step that was left in looks like one
        return False
    spans = _in_recording(sample, plateaus)
    times = ", ".join(f"{start:.0f}-{np.ceil(stop):.0f}" for start, stop in spans / sample.fps)
    safe = correct and sure and np.diff(plateaus).sum() < 0.8 * len(sample.frames)
    done = (
        "That time was left out, since it would spoil the baseline and hide the other events. To "
        "keep it, give --artefacts warn and a longer --baseline-window-s."
        if safe
        else f"It spoils the baseline and hides other events. Give --exclude-times {times}."
    )
    like = "KCl or another drug" + ("" if sure else ", or in one very long burst")
    message = f"Many cells rise and stay up during {times} s, as after {like}. {done}"
    _report(checked, "Plateau", message, safe, spans / sample.fps, fakes_links=sure)
    if safe:
        values = _own(checked)
        for start, stop in spans:
            values[start:stop] = np.nan
        checked.steps.append(f"A plateau of many cells ({times} s) was left out.")
    return bool(safe)


def _smoothing(checked: CheckedTraces, sample: TraceSample, correct: bool) -> bool:
    smoothing = smoothing_of(sample)
    if smoothing.frames >= _NOTABLE_SMOOTHING:
        done = "The thresholds allow for that." if correct else "Noise will pass for events."
        message = (
            f"The noise is smooth over about {smoothing.frames:.0f} frames, as when traces were "
            f"smoothed or upsampled, so they look quieter than they are. {done} Events are timed "
            "better from the traces as they were recorded."
        )
        checked.artefacts.append(Artefact("Smoothed input", message, correct))
    elif smoothing.frames == 1 and is_median_filtered(sample):
        message = (
            "Neighbouring frames are often exactly equal, as after a median filter or clipping, so "
            "the traces look quieter than they are, and noise will pass for events. Give the "
            "traces as they were recorded, or raise --high-threshold."
        )
        checked.artefacts.append(Artefact("Smoothed input", message, corrected=False))
    if correct and smoothing.frames > 1:
        checked.smoothing = smoothing
        checked.steps.append(
            f"Neighbouring frames shared noise as in a mean of {smoothing.frames:.1f} frames, "
            "and the thresholds allowed for that."
        )
    return False


def _in_recording(sample: TraceSample, spans: Ints) -> Ints:
    """Stretches of the sample's frames (stretches × 2) as frames of the recording."""
    return np.column_stack([sample.frames[spans[:, 0]], sample.frames[spans[:, 1] - 1] + 1])


def _leave_out_around(traces: Floats, frames: Ints, reach: int = 1) -> None:
    """A jump may lie within a frame, and a gap of 3 frames hides the calcium that follows it."""
    for frame in frames.tolist():
        traces[max(frame - reach, 0) : frame + reach + 1] = np.nan


def _report(
    checked: CheckedTraces,
    kind: str,
    message: str,
    corrected: bool,
    spans_s: Floats,
    fakes_links: bool = True,
) -> None:
    starts, stops = (tuple(each) for each in spans_s.T.tolist())
    checked.artefacts.append(
        Artefact(
            kind,
            message,
            bool(corrected),
            starts,
            stops,
            fakes_links=bool(fakes_links and not corrected),
        )
    )
