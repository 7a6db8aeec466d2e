"""Networks with known values, for tests of what is done with a network."""

from dataclasses import replace

import numpy as np

from napari_gml.model.network import Network


def network_of(couplings, fields=None, **changes):
    """A network whose links are the non-zero couplings off the diagonal."""
    count = len(couplings)
    links = (couplings != 0) & ~np.eye(count, dtype=bool)
    types = np.sign((couplings * links).sum(axis=0)).astype(np.int8)
    network = Network(
        method="gml",
        couplings=couplings,
        fields=np.zeros(count) if fields is None else fields,
        link_probability=links.astype(float),
        link_score=np.abs(couplings),
        links=links,
        directed=np.ones_like(links),
        estimates=couplings,
        standard_errors=np.full(couplings.shape, 0.05),
        p_excitatory=(types + 1) / 2,
        cell_types=types,
    )
    return replace(network, **changes)
