"""Which method serves a request, and the refusal of one that costs too much."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from pmps.errors import TooLargeError
from pmps.methods.base import Method
from pmps.methods.cost import Cost, Machine
from pmps.methods.listed import Listing
from pmps.methods.listing import DropletListing
from pmps.methods.model import Model
from pmps.methods.mps import mps_method
from pmps.methods.needs import Needs
from pmps.methods.pinned_listing import PinnedListing
from pmps.methods.torus import TorusListing
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.naming import named
from pmps.states.ring import Ring

_OFFERED_CUTOFFS = [float(f"1e-{digits}") for digits in range(12, 3, -1)]
# The widths are a guess, so a cutoff that leaves this share of the memory free is preferred.
_ROOM_TO_SPARE = 0.2
# An exact droplet keeps its MPS if that takes no longer than this.
_QUICK_SECONDS = 1.0
# A whole real-space spectrum is better than the low momenta of a cutoff, if it takes no longer.
_LONGEST_LIST_FOR_A_CUTOFF = 30.0
# At a droplet's high levels, building the blocks takes longer than the arithmetic that is priced.
_MPS_SLOWNESS = 3.0


def choose(model: Model, needs: Needs, machine: Machine) -> Method:
    """The one place that tells the kinds of system apart."""
    if not model.finite:
        return mps_method(model, needs)
    models = [model, *needs.partners.values()]
    if _needs_a_list(models, needs):
        return listing_method(model, needs)
    may_list = needs.method == "auto" and not needs.tensors and all(map(_is_whole, models))
    has_cutoff = any(own.cutoff for own in models)
    rises = any(own.asked_p_max == "auto" for own in models)
    if needs.splits_orbitals:
        # The MPS has only the low momenta, since the parts are exact at no P_max.
        if may_list:
            cost = (listing := listing_method(model, needs)).cost(machine)
            is_too_slow = has_cutoff and _seconds(cost) > _LONGEST_LIST_FOR_A_CUTOFF
            if not (cost.objection(machine) or is_too_slow):
                return listing
        if isinstance(model.asked_p_max, int):
            model = model.at(model.asked_p_max)
    elif may_list and model.surface and not (has_cutoff or rises):
        return _cheaper(mps_method(model, needs), listing_method(model, needs), machine)
    return mps_method(model, needs)


def listing_method(model: Model, needs: Needs) -> Listing:
    """That of any finite state, and of its partners. For a droplet's list, "auto" means exact."""
    if isinstance(model.place, Ring):
        method: Listing = TorusListing(model, needs)
    else:
        assert model.finite
        if model.asked_p_max == "auto":
            model = model.at(model.exact_p_max or max(model.p_max, model.finite.exact_level))
        method = (PinnedListing if model.pins else DropletListing)(model, needs)
    method.partners = {
        key: listing_method(own, Needs(tolerance=needs.tolerance))
        for key, own in needs.partners.items()
    }
    return method


def _needs_a_list(models: list[Model], needs: Needs) -> bool:
    """Whether no MPS can do it. Two can only be swept together if they share their charges."""
    return (
        needs.amplitudes
        or needs.method == "listing"
        or any(isinstance(own.place, Ring) for own in models)
        or (needs.splits_orbitals and bool(models[0].pins))
        or len({own.state.filling for own in models}) > 1
    )


def _is_whole(model: Model) -> bool:
    """Whether a droplet is asked for with all its configurations."""
    return bool(model.finite and model.p_max >= model.finite.exact_level)


def _cheaper(mps: Method, listing: Method, machine: Machine) -> Method:
    """Of two exact methods: one that fits, then one of modest memory, then the faster."""
    modest = machine.modest
    if not (cost := mps.cost(modest)).objection(modest) and _seconds(cost) < _QUICK_SECONDS:
        return mps
    for limits in (modest, machine):
        costs = {own: own.cost(limits) for own in (mps, listing)}
        if fitting := [own for own in costs if not costs[own].objection(limits)]:
            return min(
                fitting, key=lambda own: _seconds(costs[own]) * _MPS_SLOWNESS ** (own is mps)
            )
    return mps


def _seconds(cost: Cost) -> float:
    """On one core, so that the choice doesn't depend on the ranks."""
    return cost.core_seconds + cost.lone_seconds


def admit(method: Method, machine: Machine, may_cut: bool = False, repeats: int = 1) -> None:
    """Refuse a run that wouldn't fit in memory or would take too long, and say what would do.

    It `may_cut` if a cutoff would serve the measurement. A scan `repeats` the run.
    """

    def objection(own: Method) -> str | None:
        return own.cost(machine).repeated(repeats).objection(machine)

    if (cause := objection(method)) is None:
        return
    # A partner's own words come first, if it is too large even alone.
    alone = (own for own in method.partners.values() if isinstance(own, Listing) and objection(own))
    if refusal := next(alone, method).refusal(cause):
        raise TooLargeError(refusal)
    model, needs = method.model, method.needs
    top = max(own.p_max for own in (model, *needs.partners.values()))
    fits = _largest_p_max(model.lowest_p_max, top, lambda p: not objection(_capped(method, p)))
    if fits is None:
        size = named("particles" if model.finite else "perimeter")
        cure = f"no P_max fits. Take a simpler state, lower {size}"
    else:
        cure = f"the largest P_max that fits is {fits}. Lower {named('p_max')}"
        cure += f" or {named('particles')}" if model.finite else ""
    cure += f", take {named('operator', 'blocks')}" if machine.assembled else ""
    cure += ", or run on more nodes"
    if may_cut and model.surface and not machine.assembled:
        coarser = [cutoff for cutoff in _OFFERED_CUTOFFS if cutoff > (model.cutoff or 0.0)]
        if cutoff := _finest_cutoff(method, coarser, machine, repeats):
            level = f"{named('p_max', top)} with " if model.finite else ""
            cure += ". Or keep only the Schmidt states that matter: "
            cure += f"{level}{named('cutoff', cutoff)} fits"
    asked = f" with the cutoff {model.cutoff:g}" if model.cutoff else ""
    raise TooLargeError(f"P_max = {top}{asked} needs {cause}; {cure}")


def _finest_cutoff(
    method: Method, cutoffs: list[float], machine: Machine, repeats: int
) -> float | None:
    """Of some in ascending order, one that fits; if possible, with room to spare."""
    cost = cache(lambda cutoff: _with_cutoff(method, cutoff).cost(machine).repeated(repeats))

    def fits(spare: float, cutoff: float) -> bool:
        return not cost(cutoff).objection(machine, spare)

    for spare in (_ROOM_TO_SPARE, 0.0):
        if cutoffs and fits(spare, cutoffs[-1]):
            return cutoffs[bisect_left(cutoffs, True, key=partial(fits, spare))]
    return None


def _changed(method: Method, change: Callable[[Model], Model]) -> tuple[Model, Needs]:
    partners = {key: change(own) for key, own in method.needs.partners.items()}
    return change(method.model), replace(method.needs, partners=partners)


def _capped(method: Method, p_max: int) -> Method:
    def lowered(model: Model) -> Model:
        own = max(min(model.p_max, p_max), model.lowest_p_max)
        return replace(model, p_max=own, asked_p_max=own)

    return type(method)(*_changed(method, lowered))


def _with_cutoff(method: Method, cutoff: float) -> Method:
    return mps_method(*_changed(method, lambda model: model.with_cutoff(cutoff)))


def _largest_p_max(lowest: int, too_high: int, suits: Callable[[int], bool]) -> int | None:
    """By bisection, from below in short steps, since a large graph is slow to build."""
    fits, fails = lowest - 1, min(too_high, HIGHEST_LEVEL)
    while fails - fits > 1:
        middle = min((fits + fails) // 2, max(fits, 0) + 12)
        fits, fails = (middle, fails) if suits(middle) else (fits, middle)
    return fits if fits >= lowest else None
