"""The expectation value of any product of operators on orbitals."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import chain, product
from typing import Annotated, Any

from pmps.api.command import Converging, WithError
from pmps.api.commands.correlations import FARTHEST
from pmps.api.operator_arguments import CHANGES, check_operators
from pmps.api.public import public
from pmps.api.resolve import check_two_species
from pmps.arguments import whole_number
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.measure.expectations import Operator, keeps_particles, momentum_of, on_orbital
from pmps.measure.other_errors import NOTICEABLE_ERROR
from pmps.measure.truncation import EXACT, Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.results.estimate import Estimate
from pmps.states.species import SPECIES

_MOST_SUMS, _NO_TRACE, _SHARE_OF_AMPLITUDE = 8, 1e-14, 0.3


@dataclass(frozen=True)
class OperatorProduct(Converging[Estimate]):
    """The expectation value of a product of operators on orbitals.

    The rightmost acts first, and fermions carry their signs. Orbitals count from 0, on the infinite
    cylinder from the cut.

    Returns
    -------
    float
        With pinned quasiholes, or on a torus with a slant or a flux, a product that moves particles
        is complex.

    Examples
    --------
    >>> system = pmps.System("laughlin", particles=2)
    >>> round(pmps.expectation(system, [("number", 0), ("number", 3)]), 6)
    0.5
    """

    name, gives = "expectation", Estimate
    operators: Annotated[
        Sequence[tuple[Any, ...]],
        Argument(
            'Each is ("create", j), ("annihilate", j) or ("number", j). With two species, add "up" '
            'or "down"; a "number" without one counts both.',
            check_operators,
        ),
    ]
    _: KW_ONLY
    with_error: WithError = False

    def parameters(self, model: Model) -> dict[str, Any]:
        bounds = (0, model.orbitals - 1) if model.orbitals else (-FARTHEST, FARTHEST)
        for name, orbital, *species in self.operators:
            whole_number("an orbital of this system", orbital, *bounds)
            if species:
                check_two_species(model.state, "an operator's species")
            elif model.state.species > 1 and name != "number":
                raise InputError(
                    f'this state has two species; name one, as in ("{name}", {orbital}, "up")'
                )
        if model.state.species > 1 and sum(len(own) == 2 for own in self.operators) > _MOST_SUMS:
            raise InputError(
                f"at most {_MOST_SUMS} operators may sum over both species; name theirs"
            )
        return {"operators": [list(operator) for operator in self.operators]}

    def _products(self, model: Model) -> list[list[Operator]]:
        """The terms of its sum over species."""
        choices = [
            [
                [Operator(change, orbital, own) for change in CHANGES[name]]
                for own in (map(SPECIES.index, species) if species else range(model.state.species))
            ]
            for name, orbital, *species in self.operators
        ]
        return [list(chain.from_iterable(factors)) for factors in product(*choices)]

    def needs(self, model: Model) -> Needs:
        orbitals = [orbital for _, orbital, *_ in self.operators] or [0]
        return Needs(span=range(min(orbitals), max(orbitals) + 1))

    def measure(self, ket: Ket) -> tuple[Estimate, Truncation]:
        model, (first, *others) = ket.model, self._products(ket.model)
        if not first or not keeps_particles(first) or not model.can_absorb(momentum_of(first)):
            return Estimate(value=float(not first), error=0.0), EXACT
        value, truncation = sum(ket.expectation_values([first, *others]), 0j), ket.truncation
        moves = any(on_orbital(first, own.orbital, False).shift for own in first)
        imag = value.imag if moves and model.is_complex else None
        # A hop that joins no two kept configurations is 0 on every rung too.
        unseen = truncation.shortfall**0.5 if moves and abs(value) < _NO_TRACE else 0.0
        unseen += _SHARE_OF_AMPLITUDE * truncation.unseen_amplitude * moves
        return Estimate(value=value.real, imag=imag, error=unseen), truncation

    def headline(self, result: Estimate) -> Headline:
        return Headline("the expectation value", result.error, NOTICEABLE_ERROR)


expectation = public(OperatorProduct)
