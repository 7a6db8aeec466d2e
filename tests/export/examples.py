"""Analyses built by hand, so that every expected value can be read off here."""

from dataclasses import replace

import numpy as np

from napari_gml.model.analysis import Analysis
from napari_gml.model.artefacts import Artefact
from napari_gml.model.bursts import Bursts
from napari_gml.model.checks import (
    CheckResult,
    Checks,
    Covariances,
    Halves,
    HeldOut,
    MonteCarlo,
    ShiftControl,
)
from napari_gml.model.fronts import Fronts
from napari_gml.model.measurements import Responses, Synchrony, Transients
from napari_gml.model.modules import Groups, ModuleWiring
from napari_gml.model.network import BinCurve, Network
from napari_gml.model.recording import Cells, Sources, Spikes, Stimuli, SummaryImages
from napari_gml.model.rois import RoiSet
from napari_gml.model.signals import Kinetics, Signals
from napari_gml.model.verdict import Verdict
from napari_gml.rois import point_rois
from napari_gml.settings import Settings

IDS = ("=1+1", "<b>", "$x$", "007", 'a,"µ"')
MODULES = ("<i>10", "<i>2", "<i>10", "<i>2", "")
SHAPE = (30, 50)
POSITIONS = np.array([[5.0, 6.0], [5.0, 46.0], [24.0, 10.0], [21.0, 34.0], [14.0, 22.0]])
TYPES = np.array([1, 1, -1, 0, 1])
# Source, target, coupling, probability, whether the direction is settled.
LINKS = (
    (0, 1, 0.9, 0.99, True),
    (2, 0, -0.8, 0.95, True),
    (1, 0, 0.5, 0.9, True),
    (3, 4, 0.4, 0.8, False),
    (4, 3, 0.3, 0.7, False),
    (2, 3, -0.2, 0.6, True),
)
FRAMES = 40


def network(count=5, links=LINKS, method="gml-laplace", types=TYPES):
    couplings, probability = -0.1 * np.eye(count), np.zeros((count, count))
    directed = np.ones((count, count), bool)
    for source, target, coupling, chance, settled in links:
        couplings[target, source], probability[target, source] = coupling, chance
        directed[target, source] = settled
    return Network(
        method,
        couplings=couplings,
        fields=-np.linspace(1, 2, count),
        link_probability=probability,
        link_score=10 * probability - 5,
        links=probability > 0.5,
        directed=directed,
        estimates=1.25 * couplings,
        standard_errors=np.abs(couplings) / 10,
        p_excitatory=0.5 + 0.45 * types,
        cell_types=types,
        input_kernel=(1.0, 0.5),
        hyperparameters={"decay_length": 120.0},
        notes=("Few events in <b>.",),
    )


def checks():
    points = np.linspace(0, 1, 6, dtype=np.float32)
    pairs = Covariances(points, points + 0.1, points / 10, points / 9, 0.99, 0.75, float("nan"))
    return Checks(
        (
            CheckResult("Simulation", True, "The simulation is stable."),
            CheckResult("Delayed covariances", None, "None beyond noise."),
            CheckResult("Time-shifted control", False, "Too many <links>."),
        ),
        MonteCarlo("stable", np.linspace(0.1, 0.3, 5), np.linspace(0.1, 0.2, 5), pairs, pairs),
        HeldOut(0.5, 0.1, 0.25, 0.05),
        Halves(np.array([0.9, -0.7]), np.array([0.8, 0.0]), 2, 1, 1, 0.5, 0.75),
        ShiftControl(6, 2, 20),
        ("A note on the checks.",),
    )


def movie_analysis():
    """Five cells on a wide image, with every part that an analysis of a movie can have."""
    drawn = point_rois(SHAPE, POSITIONS, 2.0, IDS)
    rois = RoiSet(SHAPE, IDS, drawn.pixels, drawn.outlines, MODULES)
    raw = 100 + np.arange(FRAMES * 5.0).reshape(FRAMES, 5)
    raw[3, 1] = np.nan
    events = np.arange(FRAMES)[:, None] % np.array([4, 5, 8, 10, 40]) == 0
    dff = np.asfortranarray(raw / 100 - 1, np.float32)
    mean = np.add.outer(np.arange(SHAPE[0]), 2 * np.arange(SHAPE[1])).astype(np.float32)
    return Analysis(
        Settings().updated(fps=10.0, pixel_size=2.5, high_threshold=3.5),
        Cells(IDS, POSITIONS, MODULES),
        "recordings/<script>day 1.tif",
        rois=rois,
        summary=SummaryImages(mean, 2 * mean),
        raw_traces=raw,
        sources=Sources(raw[:, :2], POSITIONS[:2], np.array([0, -1])),
        signals=Signals(
            dff,
            events.astype("f4"),
            np.full(5, 0.03),
            np.full(5, 0.8),
            np.full(5, 0.02),
            10.0,
            kinetics=Kinetics(*np.full((3, 5), 0.05), np.zeros(5, bool)),
            shared_light=np.linspace(0, 0.2, 5),
            empty=np.zeros(5, bool),
        ),
        events=events,
        bin_curve=BinCurve(np.array([0.1, 0.2, 0.4]), np.array([1.0, 3.0, 2.0])),
        bin_s=0.2,
        raster=events.reshape(-1, 2, 5).any(axis=1),
        network=network(),
        verdict=Verdict(5.0, 0.25, True, False, ("Few events.",), ("Record for longer.",)),
        checks=checks(),
        notes={"input": ("ROI <b> is cut.",), "inference": ("Few events in <b>.",)},
    )


def culture_analysis():
    """The same with three bursts, and with all that is found in them. Its links are doubtful."""
    nan, analysis = np.nan, movie_analysis()
    population = np.where(np.arange(FRAMES) % 12 // 2 == 2, 0.8, 0.1)
    starts_s, lags_s = np.array([0.4, 1.6, 2.8]), np.array([-0.1, 0.1, -0.05, 0.05, nan])
    took_part = np.array([[1, 1, 1, 1, 0], [1, 1, 1, 1, 0], [1, 0, 1, 1, 0]], bool)
    by_module = np.array([[0, 0.98], [0.1, 0]])  # the second name drives the first
    return replace(
        analysis,
        verdict=replace(analysis.verdict, failed_controls=("Linked cells share a drive.",)),
        artefacts=(Artefact("Brightness step", "A step at 2 s.", True, (2.0,), (2.1,)),),
        bursts=Bursts(
            starts_s,
            np.full(3, 0.2),
            took_part.mean(axis=1),
            took_part,
            population,
            0.1,
            0.5,
            0.3,
            0.9,
        ),
        fronts=Fronts(
            onsets_s=np.where(took_part, starts_s[:, None] + 0.1 + lags_s, nan),
            origin_px=np.array([[8.0, 4.0], [10.0, 6.0], [nan, nan]]),
            origin_error_px=np.array([4.0, 2.0, nan]),
            direction_deg=np.array([0.0, 10.0, nan]),
            direction_error_deg=np.array([20.0, 10.0, nan]),
            speed_px_s=np.array([200.0, 400.0, nan]),
            speed_low_px_s=np.array([100.0, 360.0, nan]),
            speed_high_px_s=np.array([300.0, 440.0, nan]),
            zone=np.array([0, 0, -1]),
            zone_centres_px=np.array([[9.0, 5.0]]),
            zone_radii_px=np.array([3.0]),
            lag_s=lags_s,
            leaders=lags_s < -0.08,
        ),
        groups=Groups(np.array([0, 1, 0, 1, -1]), steps=("Groups were found.",)),
        module_wiring=ModuleWiring(
            ("<i>2", "<i>10"),
            False,
            np.array([1, 0, 1, 0, -1]),
            np.r_[starts_s, starts_s[:2] + 0.15],
            np.array([1, 1, 1, 0, 0]),
            by_module,
            by_module > 0.5,
            np.where(by_module > 0.5, 0.15, nan),
            np.array([[0, 2 / 3], [0, 0]]),
            np.zeros((2, 2), bool),
            analysed_s=4.0,
        ),
        transients=Transients(
            cells=np.array([0, 0, 2]),
            time_s=np.array([0.4, 1.6, 2.8]),
            amplitude_dff=np.array([0.5, 0.7, 0.3]),
            rise_s=np.full(3, 0.1),
            width_s=np.array([0.6, 0.8, nan]),
            rated=np.arange(5) < 4,
            since_last_s=np.array([nan, 1.2, nan]),
            analysed_s=np.full(5, 4.0),
        ),
        synchrony=Synchrony("Correlation of dF/F", 0.2 + 0.8 * np.eye(5), 0.2, 0.01, 0.01),
        responses=Responses(
            ("<drug>",),
            "dF/F",
            np.full((1, 5), 0.1),
            np.array([[0.5, 0.0, -0.08, 0.0, nan]]),
            np.array([[0.001, 0.9, 0.01, 0.8, nan]]),
            np.array([[True, False, True, False, False]]),
        ),
    )


def spike_analysis():
    """The same network from a spike table: no traces, image, positions or modules."""
    spikes = Spikes(np.array([0.5, 1.0, 1.25, 3.0]), np.array([0, 2, 0, 1]), 4.0)
    given = np.array([0, 0, -1, 0, 0])
    fitted = replace(network(), delays_s=0.002 * network().links, types_given=given != 0)
    return Analysis(
        Settings(),
        Cells(IDS, given_types=given, frame_offsets=np.zeros(5)),
        spikes=spikes,
        bin_s=0.01,
        network=fitted,
        stimuli=Stimuli(np.array([0.4, 2.0]), np.array([0, 0.5]), np.array([1, 0]), ("<a>", "b")),
    )


def extracted_analysis():
    """What `extract` leaves: events, and nothing after them."""
    later = dict.fromkeys(("bin_curve", "bin_s", "raster", "network", "verdict", "checks"))
    return replace(movie_analysis(), notes={}, **later)


def large_analysis(count=1000, links=20_000):
    rng = np.random.default_rng(0)
    types = np.where(rng.random(count) < 0.8, 1, -1)
    pairs = rng.choice(np.flatnonzero(~np.eye(count, dtype=bool)), links, replace=False)
    ends = zip(*np.divmod(pairs, count), rng.lognormal(-1, 0.4, links), strict=True)
    rows = [(source, target, types[source] * size, 0.9, True) for source, target, size in ends]
    positions = rng.uniform(0, 1023, (count, 2))
    modules = tuple(str(int(x // 256) + 1) for x in positions[:, 1])
    return Analysis(
        Settings().updated(fps=10.0),
        Cells(tuple(str(index + 1) for index in range(count)), positions, modules),
        events=rng.random((2000, count)) < 0.02,
        network=network(count, rows, types=types),
    )
