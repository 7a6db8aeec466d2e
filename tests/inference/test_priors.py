"""Known types in the prior that all methods share."""

import numpy as np

from napari_gml.inference.priors import TypePrior
from napari_gml.settings import InferenceSettings


def test_a_given_type_fixes_the_sign_whatever_the_data_say():
    log_ratios = np.zeros((2, 4, 4))
    log_ratios[0, 3, :2] = 5000  # cells 0 and 1 both seem to excite cell 3
    prior = TypePrior(InferenceSettings(), np.array([-1, 0, 1, 0]))
    posterior = prior.posterior(log_ratios, np.full((4, 4), 0.1))
    np.testing.assert_allclose(posterior.p_excitatory, [0, 1, 1, 0.8], atol=1e-9)
    np.testing.assert_allclose(posterior.links[:, 3, :2], [[0, 1], [0.1, 0]], atol=1e-9)


def test_given_types_do_not_teach_the_share_of_the_other_cells():
    prior = TypePrior(InferenceSettings(), np.repeat([-1, 0], 20))
    prior.update(prior.posterior(np.zeros((2, 40, 40)), np.full((40, 40), 0.1)).classes)
    np.testing.assert_allclose(prior.share, 0.8)
