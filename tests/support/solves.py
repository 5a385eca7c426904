"""Small fixed points, by the solver and by LAPACK."""

import numpy as np
from inside import method_of

import pmps
from pmps import System
from pmps.api.call import open_run
from pmps.states.lookup import find_state


def dense_leading_value(system):
    """Of the one-orbital transfer matrix on the blocks that the diagonal connects, by LAPACK."""
    method = method_of(system)
    sizes = [
        method.sizes.dimension(n.field, n.level) for o in method.graph.orbitals for n in o.sources
    ]
    node = np.repeat(np.arange(len(sizes)), sizes)
    ket, bra = np.nonzero(node[:, None] == node)
    matrices = [matrix.toarray() for matrix in pmps.operators(system)]
    return np.abs(
        np.linalg.eigvals(sum(c[np.ix_(ket, ket)] * c[np.ix_(bra, bra)] for c in matrices))
    ).max()


def solve(system):
    with open_run("test", system, {}) as run:
        environments = method_of(system).solve(run)
        return np.exp(environments.leading_log() / environments.period), environments.fixed_points[
            False
        ].method


def small_system(name, sector, perimeter, p_max):
    sectors = find_state(name).sectors
    p_max += 2 if name == "laughlin" else -(name.startswith(("super", "read")) and p_max == 4)
    return System(
        name, sector=sectors[sector % len(sectors)].name, perimeter=perimeter, p_max=p_max
    )
