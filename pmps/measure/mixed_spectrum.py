"""The orbital spectrum near quasiholes. They mix the levels, so a block is a whole charge."""

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.truncation import Truncation
from pmps.pinned.arrangement import Arrangement
from pmps.pinned.environments import PinnedEnvironments
from pmps.pinned.sides import Part, dealt, dense, places_of
from pmps.results.canonical_form import AnyLabel, Label, SpinLabel
from pmps.results.quasihole_spectrum import DEEPEST_XI, QuasiholeSpectrum, without_momenta
from pmps.states.species import by_species
from pmps.transfer.schmidt import factorise, resolved_weights


def _as_real(matrix: Numbers, doubled: bool) -> Floats:
    """A real matrix with the same eigenvalues, if `doubled` each twice."""
    if not doubled:
        return np.ascontiguousarray(matrix.real)
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _weights(before: Part, behind: Part, label: AnyLabel) -> Weights | None:
    """The eigenvalues of beforeᵀ·behind. Each level is scaled to weigh the same in both."""
    norms = [
        {
            a: np.linalg.norm(block)
            for (a, b), block in part.blocks.items()
            if a == b and block.any()
        }
        for part in (before, behind)
    ]
    levels = sorted(level for level in norms[0] if norms[0][level] and norms[1].get(level))
    if not levels:
        return None
    sizes = {level: len(before.blocks[level, level]) for level in levels}
    places = places_of(levels, sizes.__getitem__)
    left, right = (np.sqrt([own[level] for level in levels]) for own in norms)
    shares, peak = np.sqrt(left * right), float((left * right).max())
    matrices = []
    for part, own in ((before, left), (behind, right)):
        scales = np.repeat(shares / own / peak**0.5, list(sizes.values()))
        matrices.append(scales[:, None] * dense(part.blocks, places, places) * scales)
    doubled = any(np.iscomplexobj(matrix) for matrix in matrices)
    factors = (factorise(_as_real(own, doubled)) for own in (matrices[0].T, matrices[1]))
    values, floor = resolved_weights(*factors)
    log = before.log + behind.log + 2 * np.log(peak)
    return Weights(label, sum(sizes.values()), values[:: 1 + doubled], floor, float(log))


def _label(arrangement: Arrangement, electrons: int, root_particles: int) -> AnyLabel:
    ups, downs = by_species(electrons - arrangement.first_electrons)
    label, graph = Label(ups + downs - root_particles, 0, ""), arrangement.graphs[0]
    if arrangement.state.species == 1:
        return label
    of_root = graph.spin(arrangement.field(0, arrangement.first_electrons)) / graph.flip
    return SpinLabel(*label, (ups - downs) / 2 + (0 if arrangement.orbitals else of_root))


def orbital_spectrum(
    environments: PinnedEnvironments, bond: int, root_particles: int, truncation: Truncation
) -> QuasiholeSpectrum:
    """That of the orbitals before a bond. Charges count from `root_particles`. Collective."""
    graph = environments.chain.graph
    ranks = environments.run.ranks
    before, behind = (
        dealt(environments.side(bond, backward).parts, lambda n, *_: n % ranks.size, ranks)
        for backward in (False, True)
    )
    own = []
    for electrons in before.keys() & behind.keys():
        label = _label(graph.arrangement, electrons, root_particles)
        own.append(_weights(before[electrons], behind[electrons], label))
    blocks = [block for part in ranks.collect(own) for block in part if block]
    blocks.sort(key=lambda block: block.label)
    deepest = -np.log(truncation.cutoff) if truncation.cutoff else DEEPEST_XI
    return without_momenta(spectrum_of(blocks, not truncation.exact, deepest=deepest))
