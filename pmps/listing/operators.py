"""Overlaps of listed states, and the expectation values of operators in them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pmps.arrays import Numbers
from pmps.listing.removals import Removals
from pmps.listing.wave_function import WaveFunction
from pmps.measure.expectations import Operator
from pmps.measure.one_body import HopRange, OneBodyMatrix


def on_one_basis(states: Sequence[WaveFunction]) -> tuple[np.ndarray, Numbers]:
    """The configurations that any of them has, and a row of amplitudes for each state."""
    keys = [states[0].space.keys(own.configurations) for own in states]
    distinct, first = np.unique(np.concatenate(keys), return_index=True)
    vectors = np.zeros((len(states), len(distinct)), np.result_type(*(s.signs for s in states)))
    for vector, own, state in zip(vectors, keys, states):
        vector[np.searchsorted(distinct, own)] = state.amplitudes
    return np.concatenate([own.configurations for own in states])[first], vectors


def overlap_of(bra: WaveFunction, ket: WaveFunction) -> complex:
    """⟨bra|ket⟩."""
    return complex(np.vdot(*on_one_basis([bra, ket])[1]))


def distance(first: WaveFunction, second: WaveFunction) -> float:
    """The least one over their phases. From the overlap it would end at 1e-8, in rounding."""
    ours, theirs = on_one_basis([first, second])[1]
    return float(np.linalg.norm(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs))


def orthonormal(states: Sequence[WaveFunction], noise: float) -> tuple[list[WaveFunction], float]:
    """A basis of their span, each of one momentum; and by how much it magnifies their errors.

    A combination whose norm is below the `noise` counts as zero.
    """
    alike, basis, least = defaultdict(list), [], 1.0
    for state in states:
        alike[int(state.space.conserved(state.orbitals[0].sum()))].append(state)
    for group in alike.values():
        configurations, vectors = on_one_basis(group)
        _, sizes, rows = np.linalg.svd(vectors, full_matrices=False)
        basis += [WaveFunction.of(group[0].space, configurations, v) for v in rows[sizes > noise]]
        least = min(least, sizes[sizes > noise].min(initial=1.0))
    return basis, 1 / float(least)


def _sorted(state: WaveFunction) -> tuple[Removals, Numbers]:
    removals = Removals(state.space, state.configurations)
    return removals, state.amplitudes[removals.order]


def expectation_values(
    state: WaveFunction, products: Sequence[Sequence[Operator]]
) -> Iterator[complex]:
    """⟨product⟩ of some that keep the particles. The rightmost operator acts first."""
    (index, amplitudes), space = _sorted(state), state.space
    for product in products:
        sources, values, keys = np.arange(len(amplitudes)), amplitudes, index.keys
        changes = Counter[int]()
        for change, orbital, species in reversed(product):
            mode = space.species * orbital + species
            present = index.counts[mode][sources].astype(int) + changes[mode]
            factors = np.sqrt(present + (change > 0))
            if space.fermionic:
                added = sum(own for lower, own in changes.items() if lower < mode) % 2
                odd = (index.before[mode][sources] + added) & 1
                factors *= (present + change <= 1) * (1.0 - 2.0 * odd)
            kept, step = factors != 0, space.mode_keys[mode]
            sources, values = sources[kept], (factors * values)[kept]
            keys = keys[kept] + step if change > 0 else keys[kept] - step
            changes[mode] += change
        targets = np.searchsorted(index.keys, keys).clip(max=len(amplitudes) - 1)
        yield complex(np.vdot(amplitudes[targets], values * (index.keys[targets] == keys)))


def one_body_matrices(state: WaveFunction, hops: HopRange) -> Iterator[OneBodyMatrix]:
    """Each species' ⟨c†_i c_j⟩, on all orbitals."""
    (removals, amplitudes), space = _sorted(state), state.space
    i, s = np.ogrid[: space.orbitals, : hops.hop + 1]
    for species in range(space.species):
        modes = range(species, space.modes, space.species)
        gram = removals.gram(amplitudes, [(mode,) for mode in modes])
        yield OneBodyMatrix(hops.orbitals, np.pad(gram, (0, hops.hop))[i, i + s] + 0j)


def pair_matrices(state: WaveFunction, periodic: bool) -> Numbers:
    """[T, α, β, a′, a] = ⟨c†_{a′α} c†_{T−a′,β} c_{T−a,β} c_{aα}⟩; if `periodic`, modulo N_φ."""
    (removals, amplitudes), space = _sorted(state), state.space
    count, species = space.orbitals, space.species
    shape = count if periodic else 2 * count - 1, species, species, count, count
    matrices = np.zeros(shape, amplitudes.dtype)
    for total, pairs in removals.pairs_by_total(count if periodic else None).items():
        gram = removals.gram(amplitudes, pairs)
        # Each pair in both of its orders.
        first, second = np.array([*pairs, *(own[::-1] for own in pairs)]).T
        signs = np.repeat([1, -1 if space.fermionic else 1], len(pairs))
        whole = signs[:, None] * np.tile(gram, (2, 2)) * signs
        for alpha, beta in np.ndindex(species, species):
            here = np.flatnonzero((first % species == alpha) & (second % species == beta))
            a = first[here] // species
            matrices[total, alpha, beta][np.ix_(a, a)] = whole[np.ix_(here, here)]
    return matrices
