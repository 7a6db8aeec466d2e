"""What a recording can and cannot tell, in plain words."""

import numpy as np

from napari_gml.inference.bursts import burst_spans
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.network import UNDETERMINED, Network, Verdict

# Where accuracy falls off on simulated cultures; see docs/benchmarks.md.
_FEW_EVENTS = 100
_MOSTLY_BURSTS = 0.8
_SLOWEST_FOR_DIRECTIONS_S = 0.04
_SLOWEST_FOR_TYPES_S = 0.02


def judge(activity: Activity, network: Network) -> Verdict:
    included = activity.included_cells
    events = float(np.median(activity.events.sum(axis=0)[included]))
    burst_share = burst_spans(activity).event_share
    links, settled = int(network.links.sum()), int((network.links & network.directed).sum())
    typed = int((network.cell_types != UNDETERMINED).sum())
    directions, types, resolution = _resolution(activity, network)
    findings = (
        f"A typical cell has {events:.0f} events, and {burst_share:.0%} of all events fall in "
        "network bursts.",
        f"Links found: {links:,}, of which {settled:,} have a settled direction. "
        f"Cells with a type: {typed:,} of {included.sum():,}.",
        resolution,
    )
    advice = []
    if events < _FEW_EVENTS:
        advice.append(
            f"Record for longer: below about {_FEW_EVENTS} events a cell, most links are missed, "
            "and a missing link means little."
        )
    if burst_share > _MOSTLY_BURSTS:
        advice.append(
            "Activity between bursts would help most: when all cells fire together, "
            "who drove whom is hard to see."
        )
    if not directions and method_named(network.method).has_directions:
        advice.append("Image at 30 Hz or faster, with a fast indicator, to tell more directions.")
    if not types:
        advice.append("Confirm cell types by staining, or from recorded spikes.")
    if activity.positions_um is None:
        advice.append("Give the cells' positions: distance helps to tell links from chance.")
    return Verdict(events, burst_share, directions, types, findings, tuple(advice))


def _resolution(activity: Activity, network: Network) -> tuple[bool, bool, str]:
    """Whether time is resolved finely enough for directions and for types, and a sentence."""
    method = method_named(network.method)
    if not method.has_directions:
        return False, False, f"{method.strength_name} gives neither directions nor types."
    if activity.bin_s is None:
        resolved = not network.same_bin
        directions, types, subject = resolved, resolved, "The raster's time bin"
    else:
        lagged = method.choose_form is not None and not network.same_bin  # seen in the data
        from_spikes = activity.transients is None and not network.same_bin
        directions = lagged or activity.bin_s <= _SLOWEST_FOR_DIRECTIONS_S
        types = lagged or (from_spikes and activity.bin_s <= _SLOWEST_FOR_TYPES_S)
        subject = f"The time step of {activity.bin_s * 1000:.3g} ms ({1 / activity.bin_s:.3g} Hz)"
    if not method.has_types:
        support = "supports" if directions else "is too slow for"
        return (
            directions,
            False,
            f"{subject} {support} directions. {method.strength_name} gives no types.",
        )
    if types:
        return directions, True, f"{subject} supports directions and types."
    if directions:
        return (
            True,
            False,
            (
                f"{subject} supports the directions of strong links, but is too slow to show most "
                "inhibition: types are weak evidence."
            ),
        )
    return (
        False,
        False,
        (f"{subject} is too slow for most directions and types: cause and effect share a frame."),
    )
