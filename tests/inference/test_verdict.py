"""The verdict: its controls, what they withhold, and what planted links say."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network, fit_with_chance
from napari_gml.inference.drive import Cofiring
from napari_gml.inference.planted import detectable_strength, plant
from napari_gml.inference.verdict import judge, withhold
from napari_gml.model.activity import Activity
from napari_gml.model.artefacts import Artefact
from napari_gml.model.network import Chance
from napari_gml.settings import InferenceSettings
from napari_gml.validation.controls import agreement, halves_of, predicted_recurrence
from tests.activity.dishes import front_dish
from tests.inference import spike_sims
from tests.inference.cultures import analysed
from tests.validation.networks import network_of

DRIVE = "Linked cells share a drive that the model does not explain."
QUICK = InferenceSettings(method="gml-regression")


@cache
def fronts():
    """Unwired cells under fronts, in frames."""
    return activity_of(front_dish(0, 50, 400.0, period_s=4.0).analysed("spikes"), 0.02)


@cache
def wired(strength=0.3, bins=20_000):
    """20 cells in frames of 10 ms, of which each of the first 10 drives one of the others."""
    rng = np.random.default_rng(0)
    raster = rng.random((bins, 20)) < 0.01
    raster[1:, 10:] |= raster[:-1, :10] & (rng.random((bins - 1, 10)) < strength)
    activity = Activity(raster, 0.01)
    return activity, fit_with_chance(activity, QUICK)


def test_the_verdict_leads_with_the_false_links_and_sound_links_keep_their_arrows():
    activity, network = wired()
    network = replace(network, link_probability=0.7 * network.links)
    verdict = judge(activity, network)
    links = network.links.sum()
    assert (
        verdict.lines[0]
        == f"About {0.3 * links:.0f} of the {links} links are expected to be false."
    )
    assert not verdict.failed_controls and not verdict.unmeasured_controls
    assert withhold(network, verdict) is network and verdict.supports_directions


def test_chance_is_counted_on_copies_that_keep_the_bursts():
    network = fit_with_chance(fronts(), InferenceSettings(method="partial-correlation"))
    assert network.links.sum() > 30 and network.chance.links > network.links.sum() / 3
    assert any("Chance alone" in line for line in judge(fronts(), network).failed_controls)


@pytest.mark.parametrize("form", ["same-frame", "regression", "correlogram"])
def test_hidden_drive_fails_its_control_in_every_form(form):
    known = spike_sims.stimulated(36, 40, 450.0, locked=True)[0]
    activity = activity_of(analysed(known.table(), infer=False), 0.005)
    network = fit_network(activity, InferenceSettings(method="gml-correlogram"))
    network = replace(network, form=form, same_bin=form == "same-frame", hyperparameters={})
    verdict = judge(activity, network)
    assert DRIVE in verdict.failed_controls, verdict.lines
    assert any("--stimuli" in line for line in verdict.advice)


def test_a_failed_control_withholds_arrows_and_inferred_types():
    activity, network = wired()
    given = np.arange(20) == 0
    network = replace(network, cell_types=np.ones(20, np.int8), types_given=given, chance=Chance(9))
    verdict = judge(activity, network)
    shown = withhold(network, verdict)
    assert not verdict.supports_directions and not verdict.supports_types
    assert not shown.directed.any() and shown.cell_types.tolist() == given.tolist()
    assert "withheld" in shown.type_reasons[1] and (shown.links == network.links).all()


def test_a_control_that_was_not_measured_is_not_passed():
    raster = np.repeat(np.random.default_rng(0).random((500, 1)) < 0.1, 4, axis=1)
    verdict = judge(Activity(raster, 0.01), network_of(np.eye(4, k=1)))
    assert verdict.unmeasured_controls == ("chance", "shared drive")
    assert "Not measured: the control for chance and shared drive." in verdict.findings
    assert verdict.detectable_strength is None


@pytest.mark.parametrize(("cells", "fails"), [((), True), ((0, 1, 2), True), ((0,), False)])
def test_an_artefact_fails_a_control_if_it_can_fake_more_than_a_few_links(cells, fails):
    artefact = Artefact("Common light", "", False, cells=cells, fakes_links=True)
    verdict = judge(*wired(), artefacts=[artefact, replace(artefact, fakes_links=False)])
    assert len(verdict.failed_controls) == fails
    assert any("common light" in line for line in verdict.findings)


def test_planted_links_pass_on_their_stated_share_of_events():
    activity, network = wired(0.0)
    planted = plant(activity, network)
    raster = planted.activity.raster
    soon = raster[1:-2] | raster[2:-1] | raster[3:]
    followed = [
        soon[raster[:-3, source], target].mean()
        for source, target in zip(planted.sources, planted.targets, strict=True)
    ]
    np.testing.assert_allclose(followed, planted.strengths + 0.03, atol=0.12)
    assert raster.sum() > activity.raster.sum()


def test_links_of_the_stated_strength_are_about_at_the_limit_and_more_data_lowers_it():
    strength = detectable_strength(*wired(0.0), QUICK)
    assert wired(2 * strength)[1].links.sum() >= 8
    assert wired(strength / 3)[1].links.sum() <= 2
    assert detectable_strength(*wired(0.0, 3000), QUICK) > 2 * strength


def test_the_halves_agree_as_planted_links_predict():
    activity, network = wired(0.08)
    fits = tuple(fit_network(part, QUICK) for part in halves_of(activity))
    found = agreement(*fits, activity, predicted_recurrence(activity, network, fits, QUICK))
    assert found.pairs_both >= 5 and found.beats_shuffled
    assert found.pairs_both == pytest.approx(found.pairs_predicted, abs=2.5)


def test_cells_that_only_ever_fire_together_can_show_no_link():
    rng = np.random.default_rng(0)
    raster = np.repeat(rng.random((3000, 1)) < 0.02, 20, axis=1)
    activity = Activity(raster, 0.1)
    verdict = judge(activity, fit_network(activity, InferenceSettings()))
    assert verdict.detectable_strength == 1
    assert not any("as long" in line for line in verdict.lines)


@pytest.mark.parametrize(("seen", "is_drive"), [(800, None), (1000, True), (4000, False)])
def test_quiet_cofiring_at_chance_is_drive_and_below_chance_tells_nothing(seen, is_drive):
    assert Cofiring(9.0, seen, 1000.0).is_drive is is_drive
