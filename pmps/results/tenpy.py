"""Export to TeNPy, with the particle number as the conserved charge."""

from itertools import accumulate
from typing import Any

import numpy as np

from pmps.arguments import instance_of
from pmps.errors import InputError
from pmps.results.canonical_form import CanonicalForm


def to_tenpy(form: CanonicalForm) -> Any:
    """A `tenpy.MPS`, finite or infinite, on fermion or boson sites."""
    instance_of("form", form, CanonicalForm)
    try:
        from tenpy import MPS, BosonSite, FermionSite
        from tenpy.linalg import np_conserved
    except ImportError:
        raise InputError(
            "TeNPy isn't installed; run pip install '.[tenpy]' in the checkout"
        ) from None
    most = max(m for tensor in form.tensors for m, _, _ in tensor)
    site = FermionSite(conserve="N") if form.fermionic else BosonSite(max(most, 1), conserve="N")
    legs, blocks = [], []
    for bond in form.schmidt:
        labels = sorted(bond)
        starts = list(accumulate((len(bond[label]) for label in labels), initial=0))
        blocks.append(dict(zip(labels, map(slice, starts, starts[1:]))))
        charges = [[label.charge] for label in labels for _ in bond[label]]
        legs.append(np_conserved.LegCharge.from_qflat(site.leg.chinfo, charges).bunch()[1])
    tensors = []
    for j, tensor in enumerate(form.tensors):
        dense = np.zeros((legs[j].ind_len, site.dim, legs[j + 1].ind_len))
        for (m, left, right), block in tensor.items():
            dense[blocks[j][left], m, blocks[j + 1][right]] = block
        tensors.append(
            np_conserved.Array.from_ndarray(
                dense,
                [legs[j], site.leg, legs[j + 1].conj()],
                qtotal=[form.root[j]],
                cutoff=0.0,
                labels=["vL", "p", "vR"],
            )
        )
    values = [np.concatenate([bond[label] for label in sorted(bond)]) for bond in form.schmidt]
    boundary, sites = "infinite" if form.infinite else "finite", [site] * len(tensors)
    return MPS(sites, tensors, values, bc=boundary, form="B", unit_cell_width=len(sites))
