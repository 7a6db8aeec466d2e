"""Every sentence of the methods paragraph, against what the fit really did."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from napari_gml import pipeline
from napari_gml._utils.version import VERSION
from napari_gml.inference.methods import method_named
from napari_gml.io.archive import load_analysis
from napari_gml.io.result_tables import edge_table, neuron_table
from napari_gml.model.network import Chance
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.report.methods_paragraph import methods_paragraph, methods_sentences
from napari_gml.settings import METHODS, PRESETS, Settings
from tests.export import examples
from tests.export.saved_versions import VERSION_1

CELLS = 10


def recording(wiring, rest):
    """Cells in a row and two modules, each driving its neighbour or the cell half a row away."""
    rng = np.random.default_rng(0)
    events = rng.random((2000, CELLS)) < 0.03
    driven = np.roll(events, (1, {"near": 1, "far": CELLS // 2}[wiring]), (0, 1))
    events |= driven & (rng.random(events.shape) < 0.4)
    positions = np.column_stack([np.zeros(CELLS), 30.0 * np.arange(CELLS)])
    cells = Cells(tuple(map(str, range(CELLS))), positions, ("1",) * 5 + ("2",) * 5)
    if rest == "spikes":
        times_s = rng.uniform(0, 199, (CELLS, 600))
        times_s[:, :150] = np.roll(times_s[:, -150:], 1, 0) + rng.normal(0.003, 5e-4, (CELLS, 150))
        return Table(cells, spikes=Spikes(times_s.ravel(), np.repeat(np.arange(CELLS), 600), 200.0))
    if rest is None:
        return Table(cells, events, fps=10.0)
    dff = signal.lfilter([0.5], [1, -0.85], events, axis=0) + rng.normal(0, 0.03, events.shape)
    return Table(cells, 100 * dff + rest, fps=10.0)


@cache
def fitted(wiring="near", rest=None, **values):
    settings = Settings().updated(**values)
    return pipeline.finish(pipeline.from_table(recording(wiring, rest), settings), settings)


def claims(analysis):
    """For each kind of sentence, a pattern and what its groups must be, found independently."""
    network, cells, links = analysis.network, neuron_table(analysis), edge_table(analysis)
    settings, values = analysis.settings, network.hyperparameters
    types = cells.type[~analysis.empty].value_counts()
    frames, fps = (0, 1) if analysis.events is None else (len(analysis.events), analysis.fps)
    length = values.get("decay_length")
    in_module_prior = method_named(network.method).uses("module_factor") or None
    return {
        r"Data were analysed with napari-gml (\S+), which builds on Po et al.*": [analysis.version],
        r"The input was (?:events|fluorescence traces) of (\d+) cells, recorded for (\S+) s at "
        r"(\S+) Hz\.": [len(cells), frames / fps, fps],
        r"The input was a movie of (\S+) s at (\S+) Hz \((\d+) × (\d+) pixels, (\S+) µm per "
        r"pixel\)\.": analysis.rois
        and [frames / fps, fps, *analysis.rois.shape[::-1], analysis.pixel_size],
        r"The input was (\S+) spike times of (\d+) cells in 200 s\.": [cells.n_events.sum(), CELLS],
        r"For the steps that need time bins, activity was binned at (\S+) ms, .*": (
            [pytest.approx(1000 * analysis.bin_s, 1e-3)] if links.delay_ms.any() else None
        ),
        r"Fluorescence was averaged over each of (\d+) regions of interest\.": [len(cells)],
        r"Cells were assigned to (\d+) modules\.": [len(set(cells.module) - {""})],
        r"Drift was removed by subtracting a smooth baseline \(window (\d+) s\).*": [
            settings.traces.baseline_window_s
        ],
        r"Traces were deconvolved .* \(median estimated decay (\S+) s\)\.": analysis.signals
        and [pytest.approx(np.median(analysis.signals.decay_s), rel=0.05)],
        r"A Schmitt trigger switched on at (\S+) and off at (\S+) .* \((\S+) in all\)\.": [
            settings.events.high_threshold,
            settings.events.low_threshold,
            cells.n_events.sum(),
        ],
        r"Activity was binned at (\d+) ms, the length of one frame\.": [1000 / fps],
        r"Activity was binned at (\d+) ms, the width at which .* most information\.": [
            1000 * analysis.bin_curve.bins_s[analysis.bin_curve.information.argmax()]
        ],
        r"Effective connectivity was inferred (.*)\.": [method_named(network.method).description],
        r"Each cell's input was a weighted sum of the last (\d+) bins\.": [
            len(network.input_kernel)
        ],
        r"As cause and effect could share a bin.*": [] if network.same_bin else None,
        r"Pairs with common partners had .*": [] if "common_partner_power" in values else None,
        r"The prior probability of a link fell with distance \(decay length (\S+) (\S+), learnt "
        r"from the data\) and by a factor of (\S+) for each module crossed\.": length
        and [pytest.approx(length, abs=0.5), "µm" if analysis.pixel_size else "px", 0.5],
        r"The prior probability of a link fell by a factor of (\S+) for each module crossed\.": (
            in_module_prior and [0.5]
        ),
        r"The prior probability of a link did not depend on distance\.": None if length else [],
        r"The fit did not converge\.": None if network.converged else [],
        r"Ordered pairs were called(?: at a probability above (\S+))?, which gave (\d+) links?.*": [
            0.5 if (network.link_probability > 0.5).sum() == len(links) else None,
            len(links),
        ],
        r"(?:About (\d+)|Fewer than 1) of the (\d+) links (?:is|are) expected to be false\.": [
            round((1 - links.link_probability).sum()) or None,
            len(links),
        ],
        r"As a control, .* gave (?:about (\d+)|fewer than 1) links?\.": network.chance
        and [round(network.chance.links) or None],
        r"Cell types were inferred from activity alone: (\d+) excitatory, (\d+) inhibitory and "
        r"(\d+) undetermined\.": [
            types.get(name, 0) for name in ("excitatory", "inhibitory", "undetermined")
        ],
        r"The network was checked against the recording: (.*)\.": analysis.checks
        and ["simulation (passed) and time-shifted control (failed)"],
    }


def number_or_text(group):
    is_number = group is not None and re.fullmatch(r"[\d,]+(\.\d+)?", group)
    return float(group.replace(",", "")) if is_number else group


def assert_every_sentence_is_true(analysis):
    recorded = analysis.network.steps + (analysis.signals.steps if analysis.signals else ())
    recorded += analysis.verdict.failed_controls
    for name in [
        "bursts",
        "fronts",
        "groups",
        "transients",
        "synchrony",
        "responses",
        "module_wiring",
    ]:
        recorded += getattr(getattr(analysis, name), "steps", ())
    sentences, known = list(methods_sentences(analysis)), claims(analysis)
    assert set(recorded) <= set(sentences)
    for sentence in set(sentences) - set(recorded):
        matches = [(found, known[p]) for p in known if (found := re.fullmatch(p, sentence))]
        assert matches, f"Nothing checks: {sentence}"
        found, expected = matches[0]
        assert list(map(number_or_text, found.groups())) == expected, sentence


@pytest.mark.parametrize("method", METHODS)
def test_every_sentence_about_each_method(method):
    assert_every_sentence_is_true(fitted(method=method))


def test_every_sentence_about_spike_times_and_the_typical_count():
    analysis = fitted(rest="spikes")
    assert_every_sentence_is_true(analysis)
    assert analysis.verdict.events_per_cell == neuron_table(analysis).n_events.median() == 600


@pytest.mark.parametrize("rest", [None, 100.0, "spikes"])
def test_the_module_factor_is_stated_only_if_it_changes_the_fit(rest):
    plain, typed = fitted(rest=rest), fitted(rest=rest, module_factor=0.01)
    changed = not np.array_equal(plain.network.link_score, typed.network.link_score)
    assert ("factor of 0.01 for each module" in methods_paragraph(typed)) == changed


def test_every_sentence_about_traces():
    analysis = fitted(rest=100.0)
    assert_every_sentence_is_true(analysis)
    assert f"napari-gml {VERSION}," in methods_paragraph(analysis)


@pytest.mark.parametrize("same_bin", [False, True])
def test_every_sentence_about_a_file_of_the_first_release(same_bin):
    analysis = load_analysis(VERSION_1)
    analysis = replace(analysis, network=replace(analysis.network, same_bin=same_bin))
    assert_every_sentence_is_true(analysis)
    text = methods_paragraph(analysis)
    assert "napari-gml 0.1.0," in text and ("linearised" in text) == same_bin
    assert not re.search("shared light|chance|delay|jitter|common partners", text, re.IGNORECASE)


@pytest.mark.parametrize("wiring", ["near", "far"])
def test_the_prior_is_said_to_fall_with_distance_only_where_that_was_learnt(wiring):
    analysis = fitted(wiring, method="gml")
    assert_every_sentence_is_true(analysis)
    assert ("fell with distance" in methods_paragraph(analysis)) == (wiring == "near")


@pytest.mark.parametrize("method", ["gml-laplace", "gml", "mle", "gte"])
@pytest.mark.parametrize(
    ("name", "value"),
    [("link_rate", 0.0123), ("null_variance", 0.00123), ("excitatory_share", 0.123)],
)
def test_a_setting_is_said_to_be_fixed_only_if_it_changes_the_fit(method, name, value):
    plain, typed = fitted(method=method), fitted(method=method, **{name: value})
    changed = any(
        not np.array_equal(getattr(plain.network, part), getattr(typed.network, part))
        for part in ("link_score", "p_excitatory")
    )
    assert bool(re.search(f"fixed by hand: .* {value}", methods_paragraph(typed))) == changed


@pytest.mark.parametrize("rest", [0.0, 100.0])
def test_traces_are_said_to_be_divided_only_if_they_were(rest):
    analysis = fitted(rest=rest)
    divided = analysis.signals.dff.max() < 10
    assert ("divided by it" in methods_paragraph(analysis)) == divided == bool(rest)


def test_input_that_turns_out_to_be_deconvolved_is_not_said_to_be_conditioned():
    peaks = (np.random.default_rng(0).random((3000, 6)) < 0.02) * np.linspace(1, 2, 3000)[:, None]
    table = Table(Cells(tuple("abcdef")), peaks, fps=10)
    text = methods_paragraph(pipeline.run(table, Settings(), infer=False))
    assert "had already been deconvolved" in text and "Schmitt trigger" in text
    assert "Drift" not in text and "AR(1)" not in text


def methods(analysis=None, network=None, **settings):
    analysis = analysis or examples.movie_analysis()
    network = analysis.network and replace(analysis.network, **(network or {}))
    settings = analysis.settings.updated(**settings)
    return methods_paragraph(replace(analysis, network=network, settings=settings))


def test_typed_settings_are_stated():
    plain, typed = methods(), {"neuropil": 0.7, "fdr": 0.01, "bin_ms": 200, "decay_length": 120}
    changed = methods(**PRESETS["netcal"], **typed, grid="4x4", exclude_cells="007")
    for expected in (
        "spline",
        "5 tiles of a 4x4 grid",
        "factor of 0.7",
        "rate of 1%",
        "a width set by hand",
        "120 µm, fixed by hand",
        "left out: 007.",
        "1 inhibitory and 0 undetermined",
    ):
        assert expected in changed and expected not in plain
    assert "deconvolved" not in changed


def test_a_prior_that_had_nothing_to_act_on_is_left_out():
    text = methods(examples.spike_analysis(), {"hyperparameters": {}}, decay_length=80)
    assert "did not depend on distance" in text and not re.search("fell|80", text)
    assert "module crossed" not in methods(exclude_cells="<b>, 007")  # one module remains


def test_steps_that_were_not_run_are_left_out():
    assert "Schmitt" not in methods(examples.spike_analysis())
    assert "inferred" not in methods(examples.extracted_analysis())


def test_recorded_steps_replace_those_that_are_assumed():
    text = methods(network={"steps": ("It did this.",), "chance": Chance(1.6)})
    assert "It did this." in text and "weighted sum" not in text and "gave about 2 links." in text


def test_empty_tiles_are_counted_once():
    analysis = examples.movie_analysis()
    cells = replace(analysis.cells, tiles=True)
    signals = replace(analysis.signals, empty=np.arange(5) == 3)
    text = methods(replace(analysis, cells=cells, signals=signals))
    assert "of their own (1) were left out" in text and "1 inhibitory and 0 undetermined" in text


def test_given_types_are_not_called_inferred():
    text = methods(examples.spike_analysis())
    assert "given beforehand for 1 cell (0 excitatory, 1 inhibitory)" in text
    assert "inferred: 3 excitatory, 0 inhibitory and 1 undetermined" in text
    assert "activity alone" not in text


@pytest.mark.parametrize("method", ["gml-laplace", "gte"])
def test_stimuli_that_a_method_ignores_are_named(method):
    text = methods(examples.spike_analysis(), {"method": method})
    assert ("stimuli were not modelled" in text) == (method == "gte")
