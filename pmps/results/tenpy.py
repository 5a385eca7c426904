"""Export to TeNPy, with the particle number as a conserved charge, and the momentum if asked.

TeNPy calls the momentum round the cylinder, Σ_j j·n_j, the dipole moment. A bond's charges are
those of the orbitals before it, less the root's, which the tensors carry as their total charge.
"""

from collections import defaultdict
from copy import deepcopy
from itertools import accumulate
from math import floor
from typing import Any

import numpy as np

from pmps.arguments import instance_of, switch
from pmps.errors import InputError
from pmps.results.canonical_form import AnyLabel, CanonicalForm, Occupation, SpinLabel


def _lowest_momenta(form: CanonicalForm) -> dict[tuple[int, int], int]:
    """By bond and charge, the momentum of level 0. Each tensor's block relates two of them."""
    count = len(form.tensors)
    links: dict[tuple[int, int], set[tuple[tuple[int, int], int]]] = defaultdict(set)

    def link(first: tuple[int, int], second: tuple[int, int], gain: int) -> None:
        links[first].add((second, gain))
        links[second].add((first, -gain))

    for j, tensor in enumerate(form.tensors):
        for m, left, right in tensor:
            gain = j * (int(np.sum(m)) - form.root[j]) + left.momentum - right.momentum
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


def _state_index(site: Any, occupation: Occupation) -> int:
    if isinstance(occupation, int):
        return occupation
    return int(site.state_index(("empty", "up", "down", "full")[occupation[0] + 2 * occupation[1]]))


def _new_site(form: CanonicalForm) -> Any:
    from tenpy import BosonSite, FermionSite, SpinHalfFermionSite

    occupations = {m for tensor in form.tensors for m, _, _ in tensor}
    if all(isinstance(m, int) for m in occupations):
        return (
            FermionSite(conserve="N")
            if form.fermionic
            else BosonSite(max(1, *occupations), conserve="N")
        )
    if not form.fermionic:
        raise InputError("TeNPy has no site for two species of bosons; use the form's own tensors")
    return SpinHalfFermionSite(cons_N="N", cons_Sz="Sz")


def _sites(form: CanonicalForm, conserve_momentum: bool) -> list[Any]:
    from tenpy.linalg.charges import DipolarChargeInfo, LegCharge

    site = _new_site(form)
    if not conserve_momentum:
        return [site] * len(form.tensors)
    names, own, sites = [*site.leg.chinfo.names, "dipole"], site.leg.to_qflat(), []
    charges = DipolarChargeInfo(
        [1] * len(names), names, charge_idcs=[0], dipole_idcs=[len(names) - 1]
    )
    for j in range(len(form.tensors)):
        sites.append(
            deepcopy(site).change_charge(LegCharge.from_qflat(charges, np.c_[own, j * own[:, 0]]))
        )
        sites[-1].charge_to_JW_parity = np.eye(len(names), dtype=int)[0] * form.fermionic
    return sites


def to_tenpy(form: CanonicalForm, *, conserve_momentum: bool = False) -> Any:
    """Export an MPS to TeNPy, for instance as the start of a DMRG run.

    The particle number is a conserved charge, and with two species of fermions so is 2·S_z.

    Parameters
    ----------
    form : CanonicalForm
        From `canonical_form`, and perhaps compressed.
    conserve_momentum : bool
        Also conserve the momentum round the cylinder, Σ_j j·n_j, which TeNPy calls "dipole".

    Returns
    -------
    tenpy.MPS
        A finite or an infinite one, with a site for each orbital.

    Examples
    --------
    >>> form = pmps.canonical_form(pmps.System("laughlin", particles=3))
    >>> pmps.to_tenpy(form, conserve_momentum=True).chinfo.names
    ['N', 'dipole']
    """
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

    def charges_of(j: int, label: AnyLabel) -> list[int]:
        # All spins of one bond differ by halves, so any rounding that they share will do.
        spin = [floor(2 * label.spin + 1e-9)] if isinstance(label, SpinLabel) else []
        momentum = [lowest[j, label.charge] + label.momentum] * conserve_momentum
        return [label.charge, *spin, *momentum]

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
            dense[blocks[j][left], _state_index(site, m), blocks[j + 1][right]] = block
        tensors.append(
            np_conserved.Array.from_ndarray(
                dense,
                [legs[j], site.leg, legs[j + 1].conj()],
                cutoff=0.0,
                labels=["vL", "p", "vR"],
            )
        )
    values = [np.concatenate([bond[label] for label in sorted(bond)]) for bond in form.schmidt]
    boundary = "infinite" if form.infinite else "finite"
    return MPS(sites, tensors, values, bc=boundary, form="B", unit_cell_width=len(sites))
