"""`map`: the posterior peak under the priors of the first round of `gml`."""

from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods import PAPER, Method, gml
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings


def fit_map(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    model = gml.NestedEM(activity, settings, portion(progress, 0.0, 0.5))
    model.m_step()
    converged = model.e_step(gml.PEAK_STEPS, portion(progress, 0.5, 1.0))
    return model.network("map", model.posterior(), converged)


METHOD = Method(
    fit_map,
    f"by fitting a kinetic Ising model by maximum a posteriori estimation, as in {PAPER}",
    gml.METHOD.settings - {"max_iterations"},
)
