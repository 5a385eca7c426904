"""Well-known states and fillings that pmps doesn't offer, and what comes closest."""

from fractions import Fraction

from pmps.errors import InputError
from pmps.naming import named
from pmps.states.catalogue import THEORIES, FixedTheory, Theory
from pmps.states.state import State

_NEAR_JAIN = (
    "The series starts with laughlin. At 2/5, gaffnian has the same shift and a large overlap "
    "with the polarised state, but is another state; halperin:m=3,n=2 is the spin singlet"
)

# The keys are patterns of names in lower case, without spaces and hyphens.
NOT_OFFERED = {
    "haff?nian": (
        "the Haffnian",
        "The closest are its neighbours among the paired states, gaffnian and jack:r=5. At its "
        "filling 1/3 there is laughlin, with another shift",
    ),
    "(jain'?s?)?(compositefermion|cf)|jain'?s?(series|sequence)?": (
        "Jain's states of composite fermions",
        _NEAR_JAIN,
    ),
    "(haldanehalperin|halperinhaldane|haldane)?hierarch(y|ical)": (
        "the hierarchy states",
        _NEAR_JAIN,
    ),
    "cfl|hlr|halperinleeread|(compositefermion|composite|cf)?(fermi)?(liquid|sea)": (
        "the composite Fermi liquid",
        "The closest is moore-read at 1/2, in which the composite fermions are paired",
    ),
    "(ph|particlehole)(symmetric)?pf(affian)?": (
        "the PH-Pfaffian",
        "The closest is moore-read, which has the same filling, but another shift and another "
        "topological order",
    ),
    "a(nti)?pf(affian)?|anti(mooreread|mr)": (
        "the anti-Pfaffian",
        "The closest is moore-read, which is its particle-hole conjugate",
    ),
    "anti(readrezayi|rr)|arr": (
        "the anti-Read-Rezayi states",
        "The closest is read-rezayi, which is their particle-hole conjugate",
    ),
    "bondersonslingerland|bs": (
        "the Bonderson-Slingerland states",
        "The closest is moore-read, on which their hierarchy is built",
    ),
    "nass|nonabelianspinsinglet|ardonneschoutens": (
        "the non-Abelian spin singlets",
        "The closest are halperin:m=3,n=2, the Abelian singlet that starts their series, and "
        "read-rezayi, whose clusters have no spin",
    ),
    "permanent": (
        "the permanent state",
        "The closest is haldane-rezayi, which is a spin singlet of pairs too",
    ),
    "(jain)?[0-9]*parton": (
        "the parton states",
        "Only the simplest of them is there, as laughlin",
    ),
}


def _fermions_at(theory: Theory | FixedTheory, filling: Fraction) -> State | None:
    try:
        state = theory.at(filling)
    except InputError:
        return None
    return state if state.fermionic else None


def filling_advice(theory: Theory | FixedTheory, filling: Fraction) -> str:
    """For a filling that counts full levels too, or at which the holes form the state."""
    if filling <= 0 or filling.denominator == 1:
        return ""
    # Two species share a level of both spins, and one species fills the spins in turn.
    level, capacity = filling // 2, theory.at(None).species
    partial = filling % capacity
    is_total = partial != filling
    opening = (
        f"For electrons at {filling}, pmps describes the partly filled level alone, which is at "
        f"{partial}. "
    ) * is_total
    in_level = f", and for the Coulomb energy {named('landau_level', level)}" * (level > 0)
    usual = [THEORIES[name]() for name in ("laughlin", "moore-read", "read-rezayi", "gaffnian")]
    for own in [theory, *usual] if capacity == 1 else [theory]:
        if is_total and (state := _fermions_at(own, partial)):
            return f"{opening}Take {state.name} with {named('filling', str(partial))}{in_level}"
        if state := _fermions_at(own, capacity - partial):
            return (
                f"{opening}pmps has no particle-hole conjugates, but the holes at {partial} have "
                f"the filling {state.filling}. For the state that they form, take "
                f"{state.name} with {named('filling', str(state.filling))}{in_level}"
            )
    return opening.removesuffix(". ")
