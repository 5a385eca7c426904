"""A `Method` prices a model and prepares it. The `Ket` that it gives is all a measurement sees."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from math import inf
from typing import Any, ClassVar, Self

import numpy as np

from pmps.arrays import Floats
from pmps.cft.family import MatrixElements, elements_from_arrays, elements_to_arrays
from pmps.errors import InputError
from pmps.log import log
from pmps.measure.energy import energy_per_particle
from pmps.measure.expectations import Operator, number
from pmps.measure.interactions import Hamiltonian
from pmps.measure.one_body import HopRange, OneBodyMatrix
from pmps.measure.other_errors import with_sum_rule
from pmps.measure.pair_table import PairRange, PairTable
from pmps.measure.truncation import Truncation, mean_level
from pmps.methods.cost import BYTES_PER_SECOND, OLD_NODES, Cost, Machine
from pmps.methods.model import Model
from pmps.methods.needs import Line, Needs
from pmps.methods.remembered import Basis
from pmps.methods.verdict import Headline, Verdict, verdict_on_levels
from pmps.mps.blocks import Blocks
from pmps.mps.bonds import Bonds
from pmps.mps.geometry import Cylinder
from pmps.mps.graph import droplet_bonds
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.results.amplitudes import Amplitudes
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.exchange import checked_elements

RUNG_DEPTHS = (2, 4)


def rung_depths(p_max: int) -> list[int]:
    """Those that there is room for below this level."""
    return sorted({min(depth, p_max) for depth in RUNG_DEPTHS} - {0})


class Method(ABC):
    """One way to a model's state, for a measurement with these `needs`. Making one is cheap.

    `form` is what a spectrum records as its method. With `rises`, a P_max of "auto" is raised from
    outside; the others are exact, or converge by themselves. A rung lies so many levels, its
    `depth`, below the method `above` it, whose blocks it shares.
    """

    form: ClassVar[str] = "mps"
    rises: ClassVar[bool] = True
    above: Self | None = None
    depth = 0

    def __init__(self, model: Model, needs: Needs) -> None:
        self.model, self.needs = model, needs

    @abstractmethod
    def own_cost(self, machine: Machine) -> Cost:
        """That of preparing and measuring this state, without its partners."""

    @abstractmethod
    def prepare(self, run: Run) -> "Ket":
        """The state. Collective, as all of a ket's methods are."""

    @cached_property
    def partners(self) -> dict[Hashable, Self]:
        """The same method for the measurement's other states."""
        needs = replace(self.needs, partners={}, own_bytes=0.0)
        return {key: type(self)(model, needs) for key, model in self.needs.partners.items()}

    def rung(self, depth: int, coarser: float = 1.0) -> Self:
        """The same at a lower truncation, with all its partners. Exact states stay as they are."""
        partners = {key: own._lowered(depth, coarser) for key, own in self.partners.items()}
        rung = type(self)(self._lowered(depth, coarser), replace(self.needs, partners=partners))
        for own, above in zip((rung, *rung.partners.values()), (self, *self.partners.values())):
            own.above, own.depth = above, depth
        return rung

    def _lowered(self, depth: int, coarser: float) -> Model:
        model = self.model
        if model.cutoff:
            model = model.with_cutoff(min(float(f"{coarser * model.cutoff:.6g}"), 0.99))
        if self.exact_p_max is not None and model.p_max >= self.exact_p_max:
            return model
        p_max = max(model.p_max - depth, model.lowest_p_max)
        return replace(model, p_max=p_max, asked_p_max=p_max)

    @property
    def precision(self) -> tuple[Any, ...]:
        """All that a rung may lower. For one request, it tells the results apart."""
        return self.model.p_max, *(own.model.p_max for own in self.partners.values())

    def cost(self, machine: Machine) -> Cost:
        """The whole."""
        if any(own.bonds.ceiling > HIGHEST_LEVEL for own in (self, *self.partners.values())):
            return Cost(memory=inf)
        return self._cost_with_partners(machine)

    def is_within(self, machine: Machine) -> bool:
        """Whether that machine can afford it."""
        return not self.cost(machine).objection(machine)

    def _cost_with_partners(self, machine: Machine) -> Cost:
        cost = self.own_cost(machine)
        for partner in self.partners.values():
            cost = cost.beside(partner.own_cost(machine))
        return cost

    def sharing(self, machine: Machine) -> tuple[float, float]:
        """How many times faster than one core it runs, and a rank's bytes sent for each flop."""
        return machine.cores, 0.0

    def job_seconds(self, machine: Machine) -> float:
        """A wall time that should do, even on old nodes."""
        cost, (speedup, sent) = self.cost(machine), self.sharing(machine)
        waiting = cost.flops * sent / BYTES_PER_SECOND + cost.lone_seconds
        return OLD_NODES * (cost.core_seconds / speedup + waiting)

    def refusal(self, objection: str) -> str | None:
        """Its own words for a cost that is too high, if a lower P_max isn't the cure."""
        return None

    def foreseen(self) -> "Method":
        """The same at the P_max that it should reach, if it converges by itself."""
        return self

    @property
    def exact_p_max(self) -> int | None:
        """That from which on the result is exact, if there is one."""
        return self.model.exact_p_max

    @cached_property
    def bonds(self) -> Bonds:
        """The bond space."""
        model = self.model
        if model.finite:
            return droplet_bonds(model.finite, model.p_max)
        return Bonds(model.state, model.place.family, model.p_max)

    @cached_property
    def sizes(self) -> Sizes:
        """The nodes' dimensions."""
        return Sizes(self.model.family, self.bonds.ceiling)

    @property
    def chain_name(self) -> str:
        """Starts the names of its entries in a checkpoint. A fixed point depends on no more."""
        if self.above:
            return f"{self.above.chain_name} rung {self.depth}:"
        model = self.model
        perimeter = getattr(model.surface, "perimeter", None)
        levels = f"{model.p_max}/{self.bonds.ceiling}"
        cutoff = f", cutoff {model.cutoff!r}" if model.cutoff else ""
        return f"family {model.place.family}, L {perimeter!r}, levels {levels}{cutoff}:"

    def basis(self, run: Run) -> Basis[Blocks]:
        """The blocks of the model's family, up to its level or that of its scan. Collective."""
        if self.above:
            return self.above.basis(run)
        model, top = self.model, self.model.remembered.scan_p_max
        sizes = self.sizes if top is None else type(self)(model.at(top), Needs()).sizes
        name = f"basis of family {model.place.family} to level {sizes.level}"

        def build() -> Blocks:
            log.info("building the matrix elements to level %d; %s", sizes.level, run.kernel.name)
            own = partial(checked_elements, model.state, model.family, sizes.level, run.ranks)
            arrays = run.checkpoint.pin(name, lambda: elements_to_arrays(own()))
            _check_one_basis(run, elements := elements_from_arrays(arrays))
            return Blocks(sizes, elements, float(model.state.q), run.kernel)

        return model.remembered.basis((name, run.kernel.name), run.ranks, build)


def _check_one_basis(run: Run, elements: MatrixElements) -> None:
    """A user's own theory may have been built by each rank on its own, and differently."""
    if run.ranks.size > 1:
        probes = [np.cos(np.arange(len(psi))) @ psi for psi in elements.psi]
        first, *others = run.ranks.collect(np.concatenate(probes))
        scale = 1e-9 * np.abs(first).max()
        if any(own.shape != first.shape or np.abs(own - first).max() > scale for own in others):
            raise InputError(
                "the theory's matrix_elements differ from rank to rank; let it return "
                "world.on_root(function), so that all ranks get one basis"
            )


class Ket(ABC):
    """A normalised state that is ready to be measured. Its orbitals count as in `Needs`.

    `model` is the one that was reached, and `shortfall` says why if it is less than was asked. A
    kind of ket may lack the methods that api/combinations.py never lets a request reach.
    """

    shortfall: str | None = None

    def __init__(self, method: Method, run: Run) -> None:
        self.method, self.run, self.model = method, run, method.model
        self.partners: dict[Hashable, Any] = {}

    @property
    @abstractmethod
    def truncation(self) -> Truncation:
        """What the state lacks, near the places where it has been measured so far."""

    @property
    def truncated(self) -> bool:
        """Whether it only approximates the state."""
        return self.model.truncated

    def rungs(self) -> Iterator["Ket"]:
        """The same at lower truncations, as far as there are any. The nearest comes first."""
        precision = self.method.precision
        for method in map(self.method.rung, RUNG_DEPTHS):
            if method.precision != precision:
                precision = method.precision
                yield method.prepare(self.run)

    @abstractmethod
    def expectation_values(self, products: Sequence[Sequence[Operator]]) -> list[complex]:
        """⟨product⟩ of some that keep the particles, and any momentum that the state has."""

    @abstractmethod
    def orbital_spectrum(self, cut: int) -> Spectrum:
        """That of the orbitals before this one."""

    @abstractmethod
    def overlap(self, other: Any) -> tuple[Estimate, Truncation]:
        """That with one of its partners, and the truncation that matters more."""

    def occupations(self, orbitals: range) -> Floats:
        """⟨n_j⟩, with a row for each species."""
        species = range(self.model.state.species)
        values = self.expectation_values([number(j, s) for s in species for j in orbitals])
        return np.reshape(np.real(values), (len(species), -1))

    def one_body(self, hops: HopRange) -> list[OneBodyMatrix]:
        """⟨c†_i c_j⟩ of each species. In a state of one momentum, that is diagonal."""
        rows = self.occupations(hops.orbitals)
        return [OneBodyMatrix(hops.orbitals, own[:, None] + 0j) for own in rows]

    def pair_table(self, pairs: PairRange) -> PairTable:
        """The two-body expectation values that conserve the momentum."""
        raise NotImplementedError

    def energy(self, hamiltonian: Hamiltonian, pairs: PairRange) -> Estimate:
        """⟨H⟩/N."""
        table, geometry = self.pair_table(pairs), self.model.geometry
        value = energy_per_particle(geometry, table, hamiltonian)
        rest = table.remainder * len(hamiltonian.interactions) if hamiltonian.is_coulomb else 0.0
        result = Estimate(value=value, error=rest)
        has_all_distances = hamiltonian.is_coulomb or not isinstance(geometry, Cylinder)
        return with_sum_rule(result, table) if has_all_distances else result

    def real_space_spectrum(self, line: Line) -> tuple[Spectrum, Truncation]:
        """That of the region before a line, with the truncation that it feels."""
        raise NotImplementedError

    def particle_spectrum(self, particles: int) -> tuple[Spectrum, Truncation]:
        """The same for so many particles."""
        raise NotImplementedError

    def amplitudes(self) -> tuple[Amplitudes, Truncation | None]:
        """All that aren't zero. Without a norm, as on the annulus, nothing tells what they lack."""
        raise NotImplementedError

    def amplitude(self) -> float | complex | Fraction:
        """That of the one configuration, over the root's."""
        raise NotImplementedError

    def verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        """What a result with this error records of the truncation, and warns of."""
        return verdict_on_levels(headline, truncation, self.model, self.method.exact_p_max)

    def summary(self) -> dict[str, Any]:
        """What a result records of the solve."""
        return {"neutral_residual": self.model.remembered.neutral_residual}

    def level_truncation(
        self, level_weights: Mapping[int, Floats], real_space: Floats | None = None
    ) -> Truncation:
        """From the level weights on some bonds, and on a `real_space` cut if there is one."""
        model, state = self.model, self.model.state
        mean = mean_level(state, model.geometry.girth(model.orbitals), real_space is not None)
        if real_space is not None:
            return Truncation.of([*level_weights.values(), real_space], mean, exact=False)
        is_filled_level = state.fermionic and state.filling == state.species
        is_its_root = is_filled_level and not (model.finite or model.pins)
        return Truncation.of(level_weights.values(), mean, is_its_root or not model.lacks_levels)
