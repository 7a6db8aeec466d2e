"""An analysis as layers of a viewer that is already open."""

import numpy as np
from napari.components import ViewerModel

from napari_gml.api.results import with_conveniences
from tests.export import examples


def test_the_layers_show_the_cells_on_their_image_in_microns():
    analysis, viewer = with_conveniences(examples.movie_analysis()), ViewerModel()
    layers = analysis.add_to_viewer(viewer)
    assert layers == list(viewer.layers)
    np.testing.assert_array_equal(layers[0].data, analysis.summary.mean)
    np.testing.assert_allclose(layers[-1].data, analysis.cells.positions_px)
    assert {tuple(layer.scale) for layer in layers} == {(2.5, 2.5)}
