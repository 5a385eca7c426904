"""The two-body correlations, and how far any measurement of pairs must reach."""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Annotated, Any

from pmps.api.command import Converging
from pmps.api.public import public
from pmps.arguments import whole_number
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.flag_values import whole
from pmps.measure.guiding_centres import small_k_coefficient
from pmps.measure.other_errors import NOTICEABLE_ERROR, with_sum_rule
from pmps.measure.pair_correlation import correlation_curves, curves_bytes
from pmps.measure.pair_table import PairRange, Reach, longest_kept_hop
from pmps.measure.sum_rules import with_checked_occupations
from pmps.measure.truncation import CUTOFF_POWER_OF_HOPS, Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.mps.geometry import Cylinder
from pmps.naming import named
from pmps.results.correlations import Correlations

FARTHEST = 100_000
"""In orbitals: how far from the cut the infinite cylinder is measured."""

# In magnetic lengths: how far sums over distance run at least, and at most.
_USUAL_RANGE, _LONGEST_RANGE = 30.0, 1500.0


def usual_gaps(model: Model) -> int:
    """How many orbitals apart the pair table reaches, at least."""
    if model.orbitals:
        return model.orbitals - 1
    assert isinstance(model.geometry, Cylinder)
    return max(ceil(_USUAL_RANGE / model.geometry.spacing), 2 * len(model.place.root))


def pairs_within(model: Model, hop: int, gap: int, until_decayed: bool) -> PairRange:
    """Those of a finite state, or of a unit cell."""
    hop = longest_kept_hop(model.state, hop, model.p_max)
    widest = ceil(usual_gaps(model) * _LONGEST_RANGE / _USUAL_RANGE)
    orbitals = range(len(model.place.root))
    reach = Reach(hop, gap, widest if until_decayed and not model.finite else None)
    return PairRange(orbitals, orbitals, reach)


@dataclass(frozen=True, kw_only=True)
class PairCorrelations(Converging[Correlations]):
    """⟨n_i n_j⟩, the pair correlation g(r), the propagator and the structure factors.

    On the torus, the structure factors are on its reciprocal lattice. With pinned quasiholes, all
    are those of the state averaged over the rotations about the surface's axis.

    Returns
    -------
    Correlations

    Examples
    --------
    >>> curves = pmps.correlations(pmps.System("laughlin", perimeter=8, p_max=5))
    >>> bool(abs(curves.pair_correlation[0]) < 1e-6)
    True
    """

    name, gives, cutoff_power = "correlations", Correlations, CUTOFF_POWER_OF_HOPS
    distance: Annotated[
        int | None,
        Argument(
            "The largest j − i that is listed on the infinite cylinder. By default, that of 30 "
            "magnetic lengths.",
            partial(whole_number, lowest=1, highest=FARTHEST),
            "ORBITALS",
            whole,
        ),
    ] = None

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.finite and self.distance is not None:
            raise InputError(
                f"{named('distance')} is for the infinite cylinder; a droplet gets all distances"
            )
        return {"distance": self.distance or usual_gaps(model)}

    def _pairs(self, model: Model) -> PairRange:
        # The curves need the whole range, however few of the ⟨n_i n_j⟩ are asked for.
        gap = max(self.distance or 0, usual_gaps(model))
        return pairs_within(model, model.geometry.longest_hop(model.orbitals), gap, True)

    def needs(self, model: Model) -> Needs:
        pairs = self._pairs(model)
        sizes = len(pairs.rows), pairs.reach.gap + 1
        return Needs(pairs=pairs, own_bytes=curves_bytes(model.geometry, *sizes, not model.finite))

    def measure(self, ket: Ket) -> tuple[Correlations, Truncation]:
        model, table = ket.model, ket.pair_table(self._pairs(ket.model))
        curves = correlation_curves(model.geometry, table, ket.truncated)
        shown = curves.occupation_correlations[:, : self.parameters(model)["distance"] + 1]
        curves = with_sum_rule(replace(curves, occupation_correlations=shown), table)
        rests: dict[str, Any] = dict.fromkeys(
            ("structure_factor_error", "guiding_centre_structure_factor_error"), table.remainder
        )
        if table.periodic and isinstance(model.geometry, Cylinder):
            for power in (4, 6):
                names = f"k{power}_coefficient", f"k{power}_coefficient_error"
                rests |= zip(names, small_k_coefficient(model.geometry, table, power))
        curves = replace(curves, **rests)
        return with_checked_occupations(curves, model.state, sum(model.place.root)), ket.truncation

    def headline(self, result: Correlations) -> Headline:
        errors = {
            "⟨n n⟩": result.occupation_correlations_error,
            "g(r)": result.pair_correlation_error,
            "S(k)": result.structure_factor_error,
        }
        worst = max(errors, key=lambda name: errors[name] or 0.0)
        return Headline(worst, errors[worst], NOTICEABLE_ERROR)


correlations = public(PairCorrelations)
