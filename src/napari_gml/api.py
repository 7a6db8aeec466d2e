"""The Python interface. The rest of the package is imported only when one of these is called."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_gml._utils.options import options_of
from napari_gml.errors import InputError
from napari_gml.settings import InferenceSettings, Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from napari_gml.model.analysis import Analysis
    from napari_gml.model.network import Network


def analyze(
    path: str | Path, *, out: str | Path | None = None, preset: str | None = None, **settings: Any
) -> Analysis:
    """Run every step on a movie or a table, as ``napari-gml run`` does.

    ``settings`` are that command's options with underscores, such as ``fps=10, grid="20x20"``.
    With ``out``, the results are also written to that folder.
    """
    from napari_gml import pipeline
    from napari_gml.report import folders

    analysis = pipeline.run(path, Settings().with_preset(preset).updated(**settings))
    if out is not None:
        folders.write_results(analysis, Path(out))
    return analysis


def load(path: str | Path) -> Analysis:
    """Open an ``analysis.npz``, or the folder that holds one."""
    from napari_gml.io.archive import load_analysis
    from napari_gml.io.swap import settle

    path = Path(path)
    settle(path if path.is_dir() else path.parent)
    return load_analysis(path / "analysis.npz" if path.is_dir() else path)


def infer(
    raster: ArrayLike,
    *,
    positions_um: ArrayLike | None = None,
    modules: ArrayLike | None = None,
    method: str = InferenceSettings.method,
    **settings: Any,
) -> Network:
    """Infer a network from a boolean ``raster`` of bins × neurons, taken as it is.

    ``positions_um`` is neurons × 2, and ``modules`` has a name or stripe number per neuron.
    ``settings`` are the inference options of ``napari-gml run``; here ``bin_ms`` states how long
    the raster's bins are. In the result's matrices the row is the target, the column the source.
    """
    from napari_gml.inference import fit_network, judge
    from napari_gml.inference.raster import activity_from_arrays

    chosen = Settings().updated(method=method, **settings).inference
    usable = {item.name for item in options_of(InferenceSettings)}
    if unusable := set(settings) - (
        usable - {"exclude_cells", "exclude_times", "stimuli", "types"}
    ):
        raise InputError(
            f"infer() takes a finished raster, so {', '.join(sorted(unusable))} cannot apply. "
            "Change the raster itself, or use analyze()."
        )
    bin_s = None if chosen.bin_ms is None else chosen.bin_ms / 1000
    activity = activity_from_arrays(raster, bin_s, positions_um, modules)
    network = fit_network(activity, chosen)
    return replace(network, notes=network.notes + judge(activity, network).lines)
