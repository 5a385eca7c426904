"""The overlap of two states."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from math import inf
from typing import Annotated, Any

from pmps.api.command import DEFAULT_TOLERANCE, Measurement, Tolerance, WithError
from pmps.api.public import public
from pmps.api.resolve import model_of
from pmps.api.system import Options, System
from pmps.arguments import instance_of
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.measure.sum_rules import with_checked_overlap
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.remembered import Remembered
from pmps.methods.verdict import Headline
from pmps.naming import named
from pmps.results.estimate import Estimate
from pmps.states.lookup import find_state
from pmps.states.state import fingerprint

_NOTICEABLE_ERROR = 1e-3
_SHARED = ("statistics", "particles", "sz", "number of orbitals")
_SHARED_IF_INFINITE = ("filling", "perimeter")
_SHARED_FAR_AWAY = ("state", "root", "sector", "p_max")

_system = partial(instance_of, kind=System)


def _check_comparable(model: Model, other: Model) -> None:
    """Refuse states in different Hilbert spaces."""
    if model.state.species != other.state.species:
        raise InputError(
            f"{model.state.name} and {other.state.name} have no overlap: one has two species of "
            "particles, and the other has one"
        )
    ours, theirs = (
        own.parameters() | {"number of orbitals": own.orbitals} for own in (model, other)
    )
    for key in _SHARED if model.finite else (*_SHARED, *_SHARED_IF_INFINITE):
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"the two states differ in their {key}: {ours.get(key)} and {theirs.get(key)}. An "
                "overlap needs the same particles and orbitals; pad a root with zeros if need be"
            )
    if (model.pins or other.pins) and not model.finite:
        differing = [key for key in _SHARED_FAR_AWAY if ours[key] != theirs[key]]
        if differing or model.state is not other.state:
            raise InputError(
                "infinite cylinders with quasiholes have an overlap only if they agree far from "
                f"them; give both the same {named([*differing, 'state'][0])}"
            )


@dataclass(frozen=True)
class Overlap(Measurement[Estimate]):
    """The overlap of two normalised states on the same orbitals.

    For droplets it is ⟨first|second⟩, where each root's amplitude is positive. For infinite
    cylinders it is the factor by which the modulus falls with each orbital. On the torus, and with
    pinned quasiholes, it is the modulus. Two finite states may lie on any two surfaces: theirs is
    the overlap of their vectors in Fock space. If only one has a cutoff, both take it.

    Returns
    -------
    float

    Examples
    --------
    >>> states = "moore-read", "read-rezayi:k=2"
    >>> round(pmps.overlap(*(pmps.System(name, particles=4) for name in states)), 9)
    1.0
    """

    name, gives, subject, cutoff_power = "overlap", Estimate, "first", 0.5
    first: Annotated[System, Argument("The call runs with its options.", _system)] = field(
        repr=False
    )
    second: Annotated[System, Argument("The other state.", _system)] = field(repr=False)
    _: KW_ONLY
    tolerance: Tolerance = DEFAULT_TOLERANCE
    with_error: WithError = False

    def systems(self) -> list[System]:
        """The overlap is symmetric, and it is the first one's P_max that rises."""
        swapped = self.second.p_max == "auto" != self.first.p_max
        return [self.second, self.first] if swapped else [self.first, self.second]

    def features(self, system: System) -> set[str]:
        """Either state's "auto" needs the tolerance."""
        features, both = super().features(system), (self.first, self.second)
        if any(own.p_max == "auto" for own in both):
            features.add("auto")
        return features

    def model(self) -> Model:
        model = super().model()
        if self.second.options in (self.first.options, Options()):
            return model
        return replace(model, notes=(*model.notes, "the second system's options are ignored"))

    def identity(self, model: Model) -> None:
        return None

    def _other(self, model: Model) -> Model:
        """If both have a P_max of "auto", or leave it to pmps, it rises with the first one's."""
        system = self.systems()[1]
        if not model.finite and (model.pins or system.quasiholes):
            theory = fingerprint(find_state(system.state, system.filling))
            if theory == fingerprint(model.state):  # one object, so that both share its fields
                system = replace(system, state=model.state)
        other = model_of(system)
        is_tuned = self.first.p_max is self.second.p_max is None and model.asked_p_max is not None
        rises = other.asked_p_max == "auto" or is_tuned
        if not rises or "torus" in (model.geometry.name, other.geometry.name):
            return other
        p_max = min(max(model.p_max, other.lowest_p_max), other.exact_p_max or inf)
        asked = model.asked_p_max if is_tuned else "auto"
        return replace(other, p_max=int(p_max), asked_p_max=asked, remembered=Remembered())

    def parameters(self, model: Model) -> dict[str, Any]:
        _check_comparable(model, self._other(model))
        return {}

    def needs(self, model: Model) -> Needs:
        eigenvalues = int(not model.finite and not model.pins)
        lower = min(model.p_max, (other := self._other(model)).p_max)
        return Needs(
            partners={"other": other}, overlaps=3, eigenvalues=eigenvalues, lower_p_max=lower
        )

    def measure(self, ket: Ket) -> tuple[Estimate, Truncation]:
        other = ket.partners["other"]
        result, worse = ket.overlap(other)
        warnings = (*result.warnings, *other.model.notes)
        is_fixed = other.model.asked_p_max != ket.model.asked_p_max
        if is_fixed and not worse.exact and other.truncation.lost > ket.truncation.lost:
            which = "second" if self.systems()[0] is self.first else "first"
            blame = f"the {which} state's P_max = {other.model.p_max}"
            if worse.lost > _NOTICEABLE_ERROR:
                warnings += (f"most of the overlap's error is from {blame}",)
        result = replace(result, parameters={"other": other.model.parameters()}, warnings=warnings)
        if not worse.exact and (ket.model.finite or ket.model.pins or other.model.pins):
            # What one state lacks may be heavy in the other, as far as they differ.
            both = ket.truncation, other.truncation
            lacking = sum(own.lost_to_cutoff**0.5 for own in both)
            unseen = lacking * max(own.sparseness for own in both)
            error = (result.error or 0.0) + unseen * max(1 - result.value**2, 0.0) ** 0.5
            result = replace(result, error=error)
        return with_checked_overlap(result), worse

    def headline(self, result: Estimate) -> Headline:
        return Headline("the overlap", result.error, _NOTICEABLE_ERROR)


overlap = public(Overlap)
