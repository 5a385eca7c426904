"""The transfer matrix's spectrum, and the MPS itself: its canonical form and sparse matrices."""

from dataclasses import dataclass, replace
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

from pmps.api.model import Model
from pmps.api.observables import measuring
from pmps.api.run import Run, announce, fixed_model, running
from pmps.api.system import System, whole_number
from pmps.errors import InputError
from pmps.io.atomic import check_writable
from pmps.measure.lengths import DEFAULT_COUNT, Crossing, choose_crossings, transfer_spectrum
from pmps.measure.results import TransferSpectrum
from pmps.mps.chain import Chain
from pmps.states.lookup import parse_fraction, sector_named
from pmps.states.state import Sector
from pmps.transfer import canonical
from pmps.transfer.cost import Demand
from pmps.transfer.halves import Halves, InfiniteHalves

Difference = str | int | float | Fraction | None


def infinite_sector(model: Model, what: str) -> Sector:
    """The model's sector; a droplet is refused."""
    if not isinstance(model.place, Sector):
        raise InputError(f"{what} is for the infinite cylinder; drop --particles and --geometry")
    return model.place


@dataclass(frozen=True)
class Search:
    """Which eigenvalues are wanted."""

    eigenvalues: int | None = None
    bra: str | None = None
    charge_difference: Difference = None
    momentum_difference: Difference = None

    def _difference(self, name: str) -> Fraction | None:
        value = getattr(self, f"{name}_difference")
        return None if value is None else parse_fraction(value, f"the {name} difference")

    def parameters(self, model: Model) -> dict[str, Any]:
        """What the result records. Bad values are refused here."""
        infinite_sector(model, "the transfer matrix")
        differences = {name: self._difference(name) for name in ("charge", "momentum")}
        return {
            "eigenvalues": self.eigenvalues
            if self.eigenvalues is None
            else whole_number("--eigenvalues", self.eigenvalues, 1),
            "bra": None if self.bra is None else sector_named(model.state, self.bra).name,
        } | {f"{name}_difference": None if d is None else str(d) for name, d in differences.items()}

    def demand(self, model: Model) -> Demand:
        """What the search holds in memory. More than a sector has is refused later, as such."""
        largest = max(
            sum(model.sizes.dimension(n.field, n.level) ** 2 for n in o.sources)
            for o in model.graph.orbitals
        )
        count = self.eigenvalues or DEFAULT_COUNT
        return Demand(eigenvalues=count if count <= largest else 1)

    def measure(self, run: Run, model: Model, ket: Halves) -> TransferSpectrum:
        """One finished spectrum."""
        sector, parameters = infinite_sector(model, "the transfer matrix"), self.parameters(model)
        assert isinstance(ket, InfiniteHalves)
        if self.bra is None:
            cell = model.state.cell(sector.family)
            others = [cell[(sector.cut + shift) % len(cell)] for shift in range(len(cell) // 2 + 1)]
            candidates = [Crossing(ket, ket, sector, other) for other in others]
        else:
            other, bra = sector_named(model.state, self.bra), ket
            if other.family != sector.family:
                bra_model = replace(model, place=other)
                run.admit(bra_model, self.demand)
                bra = InfiniteHalves(
                    run.engine,
                    Chain(bra_model.graph, run.blocks(bra_model), model.geometry),
                    bra_model.name,
                )
            candidates = [Crossing(ket, bra, sector, other)]
        crossings = choose_crossings(
            candidates,
            self._difference("charge"),
            self._difference("momentum"),
            self.bra is not None,
        )
        spectrum = transfer_spectrum(crossings, self.eigenvalues)
        if any(crossing.charge for crossing in crossings):
            note = (
                "with unequal charges the transfer matrix is nilpotent: all its eigenvalues are 0"
            )
            spectrum = replace(spectrum, warnings=(note,))
        return run.finish(spectrum, model, "transfer", **parameters)


def transfer_matrix(
    system: System,
    *,
    eigenvalues: int | None = None,
    bra: str | None = None,
    charge_difference: Difference = None,
    momentum_difference: Difference = None,
) -> TransferSpectrum:
    """The leading eigenvalues of the transfer matrix, and the longest correlation length.

    The ket is in the system's sector. By default the bra runs over the sectors of the same family
    that have equal charge, each at its smallest difference of momentum.
    """
    model, search = (
        fixed_model(system),
        Search(eigenvalues, bra, charge_difference, momentum_difference),
    )
    search.parameters(model)
    with running(system, model.identity()) as run:
        run.admit(model, search.demand)
        return announce(search.measure(run, model, run.halves(model)))


def canonical_form(system: System) -> canonical.CanonicalForm:
    """The MPS in right-canonical form: a whole droplet, or the unit cell that starts at the cut."""
    model = fixed_model(system)
    with measuring(system, model, 6) as (_, halves):
        return canonical.canonical_form(halves, model.origin)


def operators(system: System, *, save: str | PathLike[str] | None = None) -> list[Any]:
    """C⁰, C¹, … of the infinite cylinder: PETSc MPIAIJ matrices with SLEPc, and else SciPy's.

    `save` writes them, one after another, to a file in PETSc's binary format.
    """
    from pmps.transfer.assembled import assemble_matrices

    model = fixed_model(system)
    infinite_sector(model, "pmps.operators")
    with running(system, model.identity()) as run:
        if save is not None:
            run.world.on_root(lambda: check_writable(Path(save)))
        model.check_memory(
            replace(run.machine, factored=False), lambda _: Demand(layers=40), run.memory_limit
        )
        matrices = assemble_matrices(
            run.engine, Chain(model.graph, run.blocks(model), model.geometry)
        )
        if save is not None:
            run.engine.solver.save(matrices, str(save))
    return matrices
