"""A folder of sorted spikes, as Kilosort writes it and Phy curates it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.text import listed
from napari_gml.errors import InputError
from napari_gml.io.choices import choose
from napari_gml.io.containers.npy import numbers_header, read_npy
from napari_gml.io.formats import Format
from napari_gml.io.limits import MAX_VALUES
from napari_gml.io.tables.recording.spikes import spikes_table
from napari_gml.io.tables.recording.traces import completed
from napari_gml.io.tables.records import find_column, read_records
from napari_gml.io.units import positive
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")  # Phy's curation, or else Kilosort's
_LABELS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_PROBE = ("templates.npy", "channel_positions.npy", "channel_map.npy")
_FILES = ("spike_times.npy", "params.py", *_CLUSTERS, *_LABELS, *_PROBE)
_SAMPLE_RATE = re.compile(
    r"^\s*sample_rate\s*=\s*(?:[\w.]+\()?([0-9][0-9_.]*(?:[eE]\+?[0-9]+)?)", re.M
)


def _present(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / name for name in names if (folder / name).is_file()]


def _folder(path: Path) -> Path | None:
    inner = (path / name for name in ("", "kilosort4", "sorter_output", "phy"))
    for folder in [path.parent] if path.name in _FILES else inner:
        if (folder / "spike_times.npy").is_file() and _present(folder, _CLUSTERS):
            return folder
    return None


def _read(path: Path, settings: RecordingSettings) -> Table:
    folder = _folder(path) or path
    name = _present(folder, _CLUSTERS)[0].name
    samples, clusters = (read_npy(folder / each).ravel() for each in ("spike_times.npy", name))
    if len(samples) != len(clusters) or not len(samples):
        raise InputError(
            f"In {folder.name}, spike_times.npy has {len(samples):,} spikes and {name} has "
            f"{len(clusters):,}. Keep the files of one sorting together, or sort again."
        )
    rate = _sample_rate(folder)
    if rate is None and settings.fps is None:
        raise InputError(
            f"{folder.name} has no params.py that states the sample_rate, and its spike times "
            "count samples. Give the sampling rate with --fps."
        )
    units, index = np.unique(clusters, return_inverse=True)
    ids = [f"{unit:.0f}" for unit in units]
    kept, notes = chosen_units(_labels(folder, ids), folder.name, settings.dataset)
    spikes = np.flatnonzero(np.isin(index, kept))
    index = np.searchsorted(kept, index[spikes])
    positions, channels = _places(folder, spikes, index)
    cells = Cells(tuple(ids[unit] for unit in kept), positions, electrodes=channels)
    times_s = samples / (rate or settings.fps or 1)
    table = spikes_table(times_s[spikes], index, cells, folder.name, duration_s=times_s.max())
    pixel_size = None if positions is None else 1.0  # positions are in µm
    table = replace(table, fps=None if rate else settings.fps, pixel_size=pixel_size)
    return completed(table, *notes)


def chosen_units(
    labels: list[str], source: str, wanted: str | None
) -> tuple[Ints, tuple[str, ...]]:
    """The good units, if there are any; else all but noise. --dataset names another label."""
    present = list(dict.fromkeys(labels))
    if wanted is None:
        wanted = "good" if "good" in present else "all"
    group = choose(source, "label of units", ["all", *present], wanted)
    labelled = set(present) - {"noise"} if group == "all" else {group}
    kept = [i for i, label in enumerate(labels) if label in labelled]
    if not kept:
        raise InputError(f"All units of {source} are labelled noise. Mark some as good.")
    others = Counter(labels) - Counter(labels[i] for i in kept)
    counts = listed([f"{count} '{label[:60]}'" for label, count in others.items()])
    more = " To read all but noise, give --dataset all." if set(others) - {"noise"} else ""
    note = (
        f"Of {len(labels)} units, {len(kept)} were read. Left out, by their labels: {counts}.{more}"
    )
    return np.array(kept), (note,) if others else ()


def _sample_rate(folder: Path) -> float | None:
    """params.py is code, so it is searched and not run."""
    file = folder / "params.py"
    match = _SAMPLE_RATE.search(file.read_text(errors="replace")) if file.is_file() else None
    return positive(match[1]) if match else None


def _labels(folder: Path, ids: list[str]) -> list[str]:
    """From the first table that labels any cluster: the curator's come before Kilosort's."""
    for file in _present(folder, _LABELS):
        if len(file.read_bytes().strip().splitlines()) > 1:
            records = read_records(file, None, ("clusterid", "id", "group", "kslabel"))
            unit = find_column(records, ("clusterid", "id"))
            for column in (find_column(records, [name]) for name in ("group", "kslabel")):
                if unit and column and any(records[column]):
                    label_of = dict(zip(records[unit], records[column].str.lower(), strict=True))
                    return [label_of.get(name) or "unsorted" for name in ids]
    return ["unsorted"] * len(ids)


def _places(
    folder: Path, spikes: Ints, index: Ints
) -> tuple[Floats | None, tuple[str, ...] | None]:
    """Each unit's position and channel, from the template that most of its spikes matched."""
    source = _present(folder, _CLUSTERS)[-1]
    files = [folder / name for name in _PROBE]
    if not files[0].is_file() or not any(file.is_file() for file in files[1:]):
        return None, None
    shape, matched = numbers_header(files[0]).shape, read_npy(source).ravel().astype(np.intp)
    fits = len(shape) == 3 and 0 < np.prod(shape) <= MAX_VALUES and len(matched) > spikes[-1]
    if not fits or not 0 <= matched.min() <= matched.max() < shape[0]:
        return None, None
    pairs, counts = np.unique(index * shape[0] + matched[spikes], return_counts=True)
    usual = np.empty(index.max() + 1, np.intp)
    for pair in pairs[np.argsort(counts, kind="stable")]:
        usual[pair // shape[0]] = pair % shape[0]
    sizes = np.nan_to_num(np.ptp(read_npy(files[0])[usual], axis=1))  # units × channels
    # A sparse template holds only some channels, which another file lists.
    sparse = _present(folder, ("template_ind.npy", "templates_ind.npy"))
    sites = np.broadcast_to(np.arange(shape[2]), sizes.shape)
    if sparse and numbers_header(sparse[0]).shape == (shape[0], shape[2]):
        sites = read_npy(sparse[0])[usual].astype(np.intp).clip(0)
    peaks = np.take_along_axis(sites, sizes.argmax(axis=1)[:, None], 1)[:, 0]
    places, numbers = (read_npy(file) if file.is_file() else np.zeros(0) for file in files[1:])
    channels = numbers.ravel()[peaks] if numbers.size > sites.max() else peaks
    positions = None
    is_placed = places.ndim == 2 and places.shape[1] >= 2 and len(places) > sites.max()
    if is_placed and sizes.any(1).all():
        weights = sizes * (sizes >= 0.5 * sizes.max(axis=1, keepdims=True))
        x, y = ((weights * places[sites, axis]).sum(1) / weights.sum(1) for axis in (0, 1))
        positions = np.c_[places[:, 1].max() - y, x]  # y counts up from the tip of the probe
    return positions, tuple(f"{channel:.0f}" for channel in channels)


FORMAT = Format(
    "Phy's or Kilosort's output",
    _read,
    has_marks=lambda path, _: _folder(path) is not None,
    settings=frozenset({"dataset"}),
    files=lambda path, _: [(_folder(path) or path) / name for name in _FILES],
)
