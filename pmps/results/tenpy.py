"""Export to TeNPy, with the particle number as a conserved charge, and the momentum if asked.

TeNPy calls the momentum round the cylinder, Σ_j j·n_j, the dipole moment. A bond's charges are
those of the orbitals before it, less the root's, which the tensors carry as their total charge.
"""

from collections import defaultdict
from itertools import accumulate
from typing import Any

import numpy as np

from pmps.arguments import instance_of, switch
from pmps.errors import InputError
from pmps.results.canonical_form import CanonicalForm, Label


def _lowest_momenta(form: CanonicalForm) -> dict[tuple[int, int], int]:
    """By bond and charge, the momentum of level 0. Each tensor's block relates two of them."""
    count = len(form.tensors)
    links: dict[tuple[int, int], set[tuple[tuple[int, int], int]]] = defaultdict(set)

    def link(first: tuple[int, int], second: tuple[int, int], gain: int) -> None:
        links[first].add((second, gain))
        links[second].add((first, -gain))

    for j, tensor in enumerate(form.tensors):
        for m, left, right in tensor:
            gain = j * (m - form.root[j]) + left.momentum - right.momentum
            link((j, left.charge), (j + 1, right.charge), gain)
    for label in form.schmidt[0] if form.infinite else ():
        link((0, label.charge), (count, label.charge), count * label.charge)
    lowest: dict[tuple[int, int], int] = {}
    places = {(j, label.charge) for j, bond in enumerate(form.schmidt) for label in bond}
    for seed in sorted(places, key=lambda place: (abs(place[1]), place)):
        frontier = [] if seed in lowest else [(seed, 0)]
        while frontier:
            place, momentum = frontier.pop()
            lowest[place] = momentum
            frontier += [(own, momentum + gain) for own, gain in links[place] if own not in lowest]
    return lowest


def _sites(form: CanonicalForm, conserve_momentum: bool) -> list[Any]:
    from tenpy import BosonSite, FermionSite
    from tenpy.linalg.charges import DipolarChargeInfo, LegCharge

    most = max(1, *(m for tensor in form.tensors for m, _, _ in tensor))

    def new_site() -> Any:
        return FermionSite(conserve="N") if form.fermionic else BosonSite(most, conserve="N")

    if not conserve_momentum:
        return [new_site()] * len(form.tensors)
    charges = DipolarChargeInfo([1, 1], ["N", "dipole"], charge_idcs=[0], dipole_idcs=[1])
    sites = [new_site() for _ in form.tensors]
    for j, site in enumerate(sites):
        site.change_charge(LegCharge.from_qflat(charges, [[n, j * n] for n in range(site.dim)]))
        site.charge_to_JW_parity = np.array([int(form.fermionic), 0])
    return sites


def to_tenpy(form: CanonicalForm, *, conserve_momentum: bool = False) -> Any:
    """A `tenpy.MPS`, finite or infinite, on fermion or boson sites."""
    instance_of("form", form, CanonicalForm)
    conserve_momentum = switch("conserve_momentum", conserve_momentum)
    try:
        from tenpy import MPS
        from tenpy.linalg import np_conserved
    except ImportError:
        raise InputError(
            "TeNPy isn't installed; run pip install '.[tenpy]' in the checkout"
        ) from None
    sites, lowest = _sites(form, conserve_momentum), _lowest_momenta(form)
    kept = sites[0].leg.chinfo.qnumber

    def charges_of(j: int, label: Label) -> list[int]:
        return [label.charge, lowest[j, label.charge] + label.momentum][:kept]

    legs, blocks = [], []
    for j, bond in enumerate(form.schmidt):
        labels = sorted(bond)
        starts = list(accumulate((len(bond[label]) for label in labels), initial=0))
        blocks.append(dict(zip(labels, map(slice, starts, starts[1:]))))
        charges = [charges_of(j, label) for label in labels for _ in bond[label]]
        legs.append(np_conserved.LegCharge.from_qflat(sites[0].leg.chinfo, charges).bunch()[1])
    tensors = []
    for j, (tensor, site) in enumerate(zip(form.tensors, sites)):
        dense = np.zeros((legs[j].ind_len, site.dim, legs[j + 1].ind_len))
        for (m, left, right), block in tensor.items():
            dense[blocks[j][left], m, blocks[j + 1][right]] = block
        tensors.append(
            np_conserved.Array.from_ndarray(
                dense,
                [legs[j], site.leg, legs[j + 1].conj()],
                qtotal=[form.root[j], j * form.root[j]][:kept],
                cutoff=0.0,
                labels=["vL", "p", "vR"],
            )
        )
    values = [np.concatenate([bond[label] for label in sorted(bond)]) for bond in form.schmidt]
    boundary = "infinite" if form.infinite else "finite"
    return MPS(sites, tensors, values, bc=boundary, form="B", unit_cell_width=len(sites))
