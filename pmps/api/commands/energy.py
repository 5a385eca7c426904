"""The energy of a two-body interaction, and the arguments that describe one."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from functools import partial
from math import ceil
from typing import Annotated, Any

import numpy as np

from pmps.api.command import Converging, WithError
from pmps.api.commands.correlations import pairs_within, usual_gaps
from pmps.api.operator_arguments import COULOMB, check_potentials
from pmps.api.public import public
from pmps.api.resolve import check_two_species
from pmps.arguments import real_number, whole_number
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.flag_values import potentials_or_coulomb, real, whole
from pmps.measure.energy import energy_bytes
from pmps.measure.excess_energy import ExcessEnergy
from pmps.measure.interactions import Coulomb, Hamiltonian, Pseudopotentials
from pmps.measure.other_errors import NOTICEABLE_ENERGY
from pmps.measure.pair_table import PairRange
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.mps.geometry import Cylinder
from pmps.naming import named
from pmps.results.base import SomeResult
from pmps.results.estimate import Estimate

_HIGHEST_LANDAU_LEVEL, _THICKEST, _FARTHEST_GATE = 30, 20.0, 100.0


@dataclass(frozen=True)
class Interacting(Converging[SomeResult]):
    """A measurement of a two-body Hamiltonian."""

    interaction: Annotated[
        str | Mapping[int, float] | Iterable[float],
        Argument(
            '"coulomb", or the pseudopotentials V_m, by m or as a list from V_0 on. They stand for '
            "H = Σ_m V_m Σ_pairs P_m, where P_m projects on the relative angular momentum m.",
            check_potentials,
            "1:1.0,3:0.2",
            potentials_or_coulomb,
            aliases=("pseudopotentials",),
        ),
    ] = COULOMB
    _: KW_ONLY
    landau_level: Annotated[
        int,
        Argument(
            "That in which the Coulomb interaction acts; 0 is the lowest.",
            partial(whole_number, lowest=0, highest=_HIGHEST_LANDAU_LEVEL),
            "N",
            whole,
        ),
    ] = 0
    thickness: Annotated[
        float,
        Argument(
            "The width of a square well, in magnetic lengths.",
            partial(real_number, lowest=0, highest=_THICKEST),
            "W",
            real,
        ),
    ] = 0.0
    gate_distance: Annotated[
        float | None,
        Argument(
            "That from the layer's middle to a screening metal plane.", real_number, "D", real
        ),
    ] = None
    layer_distance: Annotated[
        float,
        Argument(
            "With two species: that between their layers, for the Coulomb interaction.",
            partial(real_number, lowest=0, highest=_FARTHEST_GATE),
            "D",
            real,
        ),
    ] = 0.0
    interlayer: Annotated[
        Mapping[int, float] | Iterable[float] | None,
        Argument(
            "With two species: the pseudopotentials between them, if they differ from those within "
            "each.",
            check_potentials,
            "0:1.0,1:0.2",
            potentials_or_coulomb,
        ),
    ] = None

    @property
    def hamiltonian(self) -> Hamiltonian:
        """That of the arguments, unless they contradict each other."""
        within: Any = self.interaction
        between: Any = self.interlayer
        coulomb = self._coulomb()
        if between is not None and COULOMB in (within, between):
            raise InputError(
                f"{named('interlayer')} takes pseudopotentials, beside those of "
                f"{named('interaction')}; for the Coulomb interaction, give "
                f"{named('layer_distance')}"
            )
        if within == COULOMB:
            in_a_layer = replace(coulomb, layer_distance=0.0)
            return Hamiltonian(in_a_layer, None if in_a_layer == coulomb else coulomb)
        if shaping := [name for name, value in asdict(coulomb).items() if value]:
            raise InputError(
                f"{named(shaping[0])} shapes the Coulomb interaction, and pseudopotentials already "
                "hold all that; drop one or the other"
            )
        return Hamiltonian(Pseudopotentials(within), between and Pseudopotentials(between))

    def _coulomb(self) -> Coulomb:
        if self.gate_distance is not None:
            what = f"{named('gate_distance')}, which counts from the layer's middle,"
            real_number(what, self.gate_distance, max(self.thickness / 2, 0.01), _FARTHEST_GATE)
            if self.layer_distance:
                raise InputError(
                    f"a gate would screen two layers differently; drop {named('gate_distance')}"
                )
        if 0 < self.layer_distance < self.thickness:
            raise InputError(
                f"{named('layer_distance')} counts between the layers' middles, so these would "
                f"overlap; take at least the {named('thickness')}"
            )
        return Coulomb(self.landau_level, self.thickness, self.gate_distance, self.layer_distance)

    def parameters(self, model: Model) -> dict[str, Any]:
        hamiltonian = self.hamiltonian
        if not model.geometry.has_real_space:
            raise InputError(
                "an energy needs normalised orbitals; take the cylinder, the sphere or the disk"
            )
        if hamiltonian.between:
            what = "layer_distance" if hamiltonian.is_coulomb else "interlayer"
            check_two_species(model.state, named(what))
        hamiltonian.within.check_fits(model.geometry)
        return hamiltonian.parameters()

    def pairs(self, model: Model) -> PairRange:
        """Those that the interaction sees."""
        geometry, gaps, hamiltonian = model.geometry, usual_gaps(model), self.hamiltonian
        if not isinstance(geometry, Cylinder):
            return pairs_within(model, gaps // 2, gaps, False)
        if isinstance(hamiltonian.within, Coulomb):
            hop = ceil(hamiltonian.within.longest_hop / geometry.spacing)
            return pairs_within(model, min(hop, gaps // 2) if model.finite else hop, gaps, True)
        highest = max(max(own.pseudopotentials(geometry)) for own in hamiltonian.interactions)
        reach = geometry.pair_range(highest)
        reach = min(gaps, reach) if model.finite else reach
        return pairs_within(model, reach // 2, reach, False)


@dataclass(frozen=True, kw_only=True)
class InteractionEnergy(Interacting[Estimate]):
    """The energy per particle of a two-body interaction.

    A Coulomb energy is in e²/εℓ, and includes a neutralising background on all surfaces but the
    disk. For quasiholes on the infinite cylinder, the result is the whole energy that they add.

    Returns
    -------
    float

    Examples
    --------
    >>> round(pmps.energy(pmps.System("laughlin", particles=4)), 6)
    -0.474815
    """

    name, gives = "energy", Estimate
    with_error: WithError = False

    def _excess(self, model: Model) -> ExcessEnergy | None:
        """Quasiholes change no energy per particle of an infinite state, but add one."""
        if model.finite or not model.pins:
            return None
        assert isinstance(model.geometry, Cylinder)
        places = np.array([pin.point.real for pin in model.pins])
        return ExcessEnergy(model.state, model.geometry, self.hamiltonian, places, model.p_max)

    def needs(self, model: Model) -> Needs:
        pairs = excess.pairs if (excess := self._excess(model)) else self.pairs(model)
        own_bytes = energy_bytes(model.geometry, pairs.reach.gap, self.hamiltonian)
        return Needs(pairs=pairs, own_bytes=own_bytes)

    def measure(self, ket: Any) -> tuple[Estimate, Truncation]:
        model, hamiltonian = ket.model, self.hamiltonian
        if not (excess := self._excess(model)):
            result = ket.energy(hamiltonian, self.pairs(model))
            warnings = (*result.warnings, *self._cautions(ket))
            return replace(result, warnings=warnings), ket.truncation
        table, grounds = ket.pair_table(excess.pairs), ket.ground_pair_tables(excess.pairs.reach)
        value, remainder = excess.measure(table, grounds)
        return Estimate(value=value, error=remainder), ket.truncation

    def _cautions(self, ket: Ket) -> Iterable[str]:
        model = ket.model
        if not (model.finite and model.geometry.name == "cylinder" and self.hamiltonian.is_coulomb):
            return
        background = "a cylinder droplet's background follows its own mean density, so"
        if model.pins:
            yield (
                f"{background} it screens the quasiholes along the axis; for their repulsion, take "
                "another geometry"
            )
        elif model.finite.edge_level:
            yield (
                f"{background} different roots have different Hamiltonians, and their Coulomb "
                "energies are no edge spectrum. To compare them, take pseudopotentials, or "
                f"{named('geometry', 'disk')}"
            )

    def headline(self, result: Estimate) -> Headline:
        return Headline("the energy", result.error, NOTICEABLE_ENERGY * self.hamiltonian.strength)


energy = public(InteractionEnergy)
