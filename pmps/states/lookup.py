"""From what users type to states and sectors."""

import difflib
import inspect
import re
from collections.abc import Sequence
from fractions import Fraction

from pmps.arguments import fraction
from pmps.constants import EXAMPLE_STATES
from pmps.errors import InputError
from pmps.naming import named
from pmps.states.catalogue import ALIASES, THEORIES
from pmps.states.not_offered import NOT_OFFERED, filling_advice
from pmps.states.patterns import Pattern
from pmps.states.species import ONE_DOWN, by_species
from pmps.states.state import Sector, State

GREEK = {"ψ": "psi", "σ": "sigma", "ε": "epsilon", "ϵ": "epsilon", "φ": "phi", "−": "-"}
_VACUUM = ("vacuum", "identity")
_POWERS = re.compile(
    r"(?:halperin:?)?[(\[]?(?:(\d)(\d)(\d)|(\d+),(\d+),(\d+))[)\]]?(?:halperin)?(?:state)?"
)


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_–-]", "", name.lower())


def _spelled_out(name: str) -> str:
    """Halperin's states also go by their three powers, as in 331 or (3,3,1)."""
    # A minus sign among the powers must not pass for a hyphen.
    if re.search(r"[,(\[]\s*[–-]", name) or not (match := _POWERS.fullmatch(_squeezed(name))):
        return name
    return "halperin:m={},mp={},n={}".format(*filter(None, match.groups()))


def _theory_named(name: str) -> str:
    """Its key in the catalogue."""
    head = _squeezed(name.partition(":")[0])
    known = {_squeezed(key): key for key in THEORIES} | ALIASES
    if head in known:
        return known[head]
    for spellings, (title, closest) in NOT_OFFERED.items():
        if re.fullmatch(f"(?:{spellings})s?(?:states?)?[0-9/=]*", head):
            raise InputError(f"pmps doesn't offer {title}. {closest}")
    nearest = difflib.get_close_matches(head, known, n=1, cutoff=0.5)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"unknown state {name!r}.{hint} The states are {EXAMPLE_STATES}")


def find_state(name: str | State, filling: str | Fraction | None = None) -> State:
    """The state that a name such as 'Moore_Read' or 'jack:r=5' stands for."""
    wanted = None if filling is None else fraction(named("filling"), filling)
    if isinstance(name, State):
        if wanted not in (None, name.filling):
            raise InputError(f"{name.describe()} has its own filling; leave out filling={wanted}")
        return name
    name = _spelled_out(name)
    head, _, tail = name.partition(":")
    theory = THEORIES[_theory_named(name)]
    pairs = [item.partition("=") for item in tail.split(",")] if tail.strip() else []
    texts = {key.strip().lower(): value for key, _, value in pairs}
    try:
        if len(texts) < len(pairs):
            raise TypeError
        inspect.signature(theory).bind(**texts)
    except TypeError:
        names = ", ".join(inspect.signature(theory).parameters) or "none"
        raise InputError(
            f"{name!r} has missing, repeated or unknown parameters; those of {head} are: {names}. "
            f"Write a state as in {EXAMPLE_STATES}"
        ) from None
    chosen = theory(**{key: fraction(key, text) for key, text in texts.items()})
    try:
        return chosen.at(wanted)
    except InputError as error:
        if wanted and (advice := filling_advice(chosen, wanted)):
            raise InputError(f"{error}. {advice}") from None
        raise


def sector_named(state: State, name: str) -> Sector:
    """The sector with this name, in Latin or Greek letters."""
    wanted = name.strip().lower().translate(str.maketrans(GREEK))
    if wanted in _VACUUM:
        return default_sector(state)
    for sector in state.sectors:
        if sector.name.lower() == wanted:
            return sector
    raise InputError(
        f"{state.describe()} has no sector {name!r}. Its roots and sectors are "
        f"{state.list_sectors()}"
    )


def central_sector(state: State, family: int) -> Sector:
    """A family's most symmetric cut of its first field, or of the first that lies on a bond."""
    names = [field.name for field in state.families[family].fields]
    plain = (sector for sector in state.cell(family) if sector.name in names)
    return min(plain, key=lambda sector: sector.field)


def default_sector(state: State) -> Sector:
    """The vacuum's most symmetric cut."""
    return sector_named(state, state.families[0].fields[0].name)


def sectors_with_root(state: State, pattern: Pattern) -> list[Sector]:
    """Those whose unit cell, repeated, is the pattern.

    Where the root may have an up and a down particle in either order, both orders name it.
    """

    def having(wanted: Pattern) -> list[Sector]:
        return [s for s in state.sectors if s.contents * (len(wanted) // len(s.root)) == wanted]

    if state.species == 1 or state.graph(0).steps[0] != -state.graph(0).steps[1]:
        return having(pattern)
    flipped = (ONE_DOWN * ups + downs for ups, downs in map(by_species, pattern))
    return having(pattern) or having(tuple(flipped))


def find_sector(state: State, root: str | Sequence[int] | None, name: str | None) -> Sector:
    """The sector of an infinite cylinder, from the unit cell that starts at the cut, or a name."""
    chosen = None if name is None else sector_named(state, name)
    if root is None:
        return chosen or default_sector(state)
    cell = state.read(root)
    matches = sectors_with_root(state, cell)
    if not matches:
        raise InputError(
            f"{state.describe()} has no unit cell {state.written(cell)}. Its roots and sectors "
            f"are {state.list_sectors()}. For a finite droplet, add {named('particles')}"
        )
    if chosen is None and len(matches) > 1:
        raise InputError(
            f"several sectors have the root {state.written(cell)}; choose one with "
            f"{named('sector')}: " + ", ".join(sector.name for sector in matches)
        )
    if chosen is not None and chosen not in matches:
        raise InputError(
            f"the sector {chosen.name} has the root {state.written(chosen.contents)}, not "
            f"{state.written(cell)}; give only one of {named('root')} and {named('sector')}"
        )
    return chosen or matches[0]
