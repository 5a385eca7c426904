"""The MPS itself: in canonical form, and as sparse matrices."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Annotated, Any

from pmps.api.command import Bare, OfSystem
from pmps.api.public import public
from pmps.arguments import file_path
from pmps.declarations import Argument
from pmps.errors import ComputationError
from pmps.io.atomic import check_writable
from pmps.methods.chain import ChainKet
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.transfer import canonical


def _whole(ket: Any) -> ChainKet:
    """These results have no warnings, so a cutoff that wasn't reached is an error."""
    if ket.shortfall:
        raise ComputationError(ket.shortfall.removesuffix(", which this result has"))
    assert isinstance(ket, ChainKet)
    return ket


@dataclass(frozen=True, kw_only=True)
class CanonicalTensors(OfSystem[Bare]):
    """The MPS itself, in right-canonical form, whole on every rank.

    A droplet gives all its orbitals, and the infinite cylinder the unit cell that starts at the
    cut.

    Returns
    -------
    CanonicalForm

    Examples
    --------
    >>> pmps.canonical_form(pmps.System("laughlin", particles=2)).bond_dimensions
    (1, 2, 2, 2, 1)
    """

    name, gives, has_rungs = "canonical_form", Bare, False

    def needs(self, model: Model) -> Needs:
        return Needs(tensors="canonical")

    def measure(self, ket: Any) -> tuple[Bare, None]:
        environments = _whole(ket).environments
        form = canonical.canonical_form(environments, ket.method.origin)
        lost = min(ket.truncation.lost_to_cutoff, 1.0) if environments.cut_away else 0.0
        return Bare(value=replace(form, discarded=(lost,) * len(form.discarded))), None


@dataclass(frozen=True, kw_only=True)
class SparseMatrices(OfSystem[Bare]):
    """The matrices C⁰, C¹, … of the infinite cylinder, for an orbital with 0, 1, … particles.

    They act on the states of all bonds of the unit cell together, and with a cutoff on those above
    it. With two species, the number of up particles runs fastest: for fermions, 0, u, d, X.

    Returns
    -------
    list
        Distributed PETSc matrices under ``mpirun``, and else SciPy's sparse ones.

    Examples
    --------
    >>> empty, full = pmps.operators(pmps.System("laughlin", perimeter=8, p_max=0))
    >>> full.shape
    (3, 3)
    """

    name, gives, has_rungs = "operators", Bare, False
    save: Annotated[
        str | PathLike[str] | None,
        Argument("Also write them there, one after another, in PETSc's binary format.", file_path),
    ] = None

    def needs(self, model: Model) -> Needs:
        return Needs(tensors="sparse")

    def check_files(self) -> None:
        if self.save is not None:
            check_writable(file_path("save", self.save))

    def measure(self, ket: Any) -> tuple[Bare, None]:
        from pmps.transfer.assembled import assemble_matrices

        matrices = assemble_matrices(ket.run, _whole(ket).chain)
        if self.save is not None:
            ket.run.solver.save(matrices, str(self.save))
        return Bare(value=matrices), None


canonical_form, operators = public(CanonicalTensors), public(SparseMatrices)
