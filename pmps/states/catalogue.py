"""The states that pmps knows by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import gcd

from pmps.cft.family import Family, TrivialFamily
from pmps.cft.parafermion import ParafermionFamily
from pmps.cft.spin_boson import spin_boson_families
from pmps.cft.super_virasoro import SuperFamily, SuperMinimalModel
from pmps.cft.symplectic import SymplecticFamily
from pmps.cft.virasoro import MinimalModel, Primary, VirasoroFamily
from pmps.errors import InputError
from pmps.naming import named
from pmps.states.state import State

LARGEST_PARAMETER = 40
LARGEST_JASTROW_POWER = 40


@dataclass(frozen=True)
class Theory:
    """A neutral theory, whose states have the fillings 1/(q0 + m). Odd m makes fermions."""

    name: str
    q0: Fraction
    families: Sequence[Family]
    jack: bool
    lowest_power: int = 0

    def at(self, filling: Fraction | None) -> State:
        """The state at a filling; by default the usual fermionic one, m = 1."""
        filling = 1 / (self.q0 + 1) if filling is None else filling
        power = 1 / filling - self.q0 if filling > 0 else Fraction(1, 2)
        if power.denominator != 1 or not self.lowest_power <= power <= LARGEST_JASTROW_POWER:
            powers = range(self.lowest_power, self.lowest_power + 6)
            fermions, bosons = (
                ", ".join(str(1 / (self.q0 + m)) for m in powers if m % 2 == odd) for odd in (1, 0)
            )
            raise InputError(
                f"{self.name} has no state at filling {filling}. Its fillings are {fermions}, … "
                f"for fermions and {bosons}, … for bosons, down to "
                f"{1 / (self.q0 + LARGEST_JASTROW_POWER)}"
            )
        return State(self.name, filling, self.families, self.jack)


def _whole(name: str, value: Fraction, lowest: int) -> int:
    if value.denominator != 1 or not lowest <= value <= LARGEST_PARAMETER:
        raise InputError(
            f"{name}={value} is not allowed: take a whole number from {lowest} to "
            f"{LARGEST_PARAMETER}"
        )
    return int(value)


def laughlin() -> Theory:
    """Laughlin's states, and the filled level."""
    return Theory("laughlin", Fraction(2), [TrivialFamily()], jack=True, lowest_power=-1)


def paired_jack(r: Fraction) -> Theory:
    """The (k=2, r) Jack states, from M(3, r+2)."""
    order = _whole("r", r, 2)
    if order % 3 == 1:
        raise InputError(
            f"jack:r={order} doesn't exist, since M(3,{order + 2}) is no minimal model. Take an r "
            "for which r+2 is no multiple of 3: 2, 3, 5, 6, 8, 9, …"
            + ". The Haffnian has the root of r=4, but pmps doesn't offer it"
            * (order == 4)
        )
    model = MinimalModel(3, order + 2)
    families = [model.simple_current_family((1, 1), ("1", "psi"))]
    for n in range(1, order // 2 + 1):
        index = str(n) if order > 3 else ""
        families.append(model.simple_current_family((n + 1, 1), (f"sigma{index}", f"phi{index}")))
    name = {2: "moore-read", 3: "gaffnian"}.get(order, f"jack:r={order}")
    return Theory(name, Fraction(order, 2), families, jack=True)


def potts_families() -> list[Family]:
    """Z₃ parafermions in M(5,6). W and φ are odd under charge conjugation."""
    model, psi, sigma = MinimalModel(5, 6), Primary((3, 1)), Primary((3, 2))
    one, w, epsilon, phi = Fraction(1), Fraction(26, 81), Fraction(2, 3), Fraction(7, 18)
    vacuum = {"1": [Primary((1, 1)), Primary((5, 1), -1)], "psi1": [psi], "psi2": [psi]}
    fibonacci = {"epsilon": [Primary((1, 2)), Primary((1, 3), -1)]}
    fibonacci |= {"sigma1": [sigma], "sigma2": [sigma]}
    return [
        VirasoroFamily(model, psi.kac, vacuum, [[[one, w]], [[Fraction(4, 3)]], [[one], [-w]]]),
        VirasoroFamily(
            model, psi.kac, fibonacci, [[[epsilon, phi]], [[Fraction(1, 3)]], [[epsilon], [-phi]]]
        ),
    ]


def parafermion_families(k: int) -> list[Family]:
    """Z_k parafermions: ψ_n in the vacuum's family, and φ(l, m) in the others."""
    families: list[Family] = [ParafermionFamily(k, 0, ["1", *(f"psi{n}" for n in range(1, k))])]
    for spin in range(1, k // 2 + 1):
        names = [f"phi{spin}_{spin % 2 + 2 * field}" for field in range(k)]
        families.append(ParafermionFamily(k, spin, names))
    return families


def read_rezayi(k: Fraction = Fraction(3)) -> Theory:
    """The Z_k Read-Rezayi states."""
    cluster = _whole("k", k, 2)
    if cluster == 3:
        return Theory("read-rezayi", Fraction(2, 3), potts_families(), jack=True)
    name = f"read-rezayi:k={cluster}"
    return Theory(name, Fraction(2, cluster), parafermion_families(cluster), jack=True)


def jack(r: Fraction, k: Fraction = Fraction(2)) -> Theory:
    """The Jack states that have at most k bosons in r orbitals in a row."""
    cluster = _whole("k", k, 1)
    if cluster == 1:
        # An odd r is that of fermions already.
        half, odd = divmod(_whole("r", r, 1), 2)
        return replace(laughlin(), q0=Fraction(2 * half), lowest_power=odd)
    if cluster == 2:
        return paired_jack(r)
    if (order := _whole("r", r, 2)) == 2:
        return read_rezayi(k)
    if (factor := gcd(cluster + 1, order - 1)) > 1:
        reason = f"doesn't exist, since k+1 and r−1 share the factor {factor}"
    else:
        reason = f"needs a minimal model of the W_{cluster} algebra, which pmps doesn't have"
    raise InputError(
        f"jack:k={cluster},r={order} {reason}. Take k=1 (Laughlin), k=2, or r=2 (Read-Rezayi). "
        "Here r is that of the bosonic root, also for fermions"
    )


def superconformal(
    c: Fraction | None = None, p: Fraction | None = None, pp: Fraction | None = None
) -> Theory:
    """The N=1 superconformal states. Away from the minimal models only the vacuum is offered."""
    model: SuperMinimalModel | None
    if c is None and p is not None and pp is not None:
        model = SuperMinimalModel(*sorted((_whole("p", p, 1), _whole("pp", pp, 1))))
        c = model.central_charge
    elif c is not None and p is None and pp is None:
        model = SuperMinimalModel.with_central_charge(c)
    else:
        raise InputError(
            "superconformal needs either its central charge or its minimal model, as in "
            "superconformal:c=7/10 or superconformal:p=3,pp=5"
        )
    if c == 0:
        raise InputError(
            "at c=0 the supercurrent is a null field and the wave function vanishes; take another c"
        )
    families = [SuperFamily(c, model, (1, 1), ("1", "psi"))]
    if model and model.pp <= LARGEST_PARAMETER:
        for n, m in model.kac_table()[1:]:
            name = f"{'r' if (n - m) % 2 else 'ns'}{n}_{m}"
            families.append(SuperFamily(c, model, (n, m), (name, f"{name}_odd")))
    return Theory(f"superconformal:c={c}", Fraction(3), families, jack=False)


@dataclass(frozen=True)
class FixedTheory:
    """One whose parameters fix the filling."""

    state: State

    def at(self, filling: Fraction | None) -> State:
        """The state, unless the filling contradicts it."""
        if filling not in (None, self.state.filling):
            raise InputError(
                f"{self.state.name} has the filling {self.state.filling}, and not {filling}; drop "
                f"{named('filling')}"
            )
        return self.state


def halperin(m: Fraction, n: Fraction, mp: Fraction | None = None) -> FixedTheory:
    """The (m, m′, n) states, whose K matrix is [[m, n], [n, m′]]."""
    up, down = _whole("m", m, 1), _whole("mp", m if mp is None else mp, 1)
    between = _whole("n", n, 0)
    name = f"halperin:m={up}," + f"mp={down}," * (down != up) + f"n={between}"
    if (up - down) % 2:
        raise InputError(
            f"{name} would mix fermions and bosons; take m and mp both odd, or both even"
        )
    if (determinant := up * down - between**2) <= 0:
        raise InputError(
            f"the K matrix of {name} isn't positive: its determinant m·mp − n² is {determinant}, "
            "so the state is a superfluid or its species separate. Take an n below m and mp"
        )
    if between >= min(up, down):
        raise InputError(
            f"in {name}, the species with the larger power would have no positive density; take an "
            "n below both m and mp"
        )
    filling = Fraction(up + down - 2 * between, determinant)
    return FixedTheory(State(name, filling, spin_boson_families(up, down, between)))


def haldane_rezayi() -> Theory:
    """The spin singlet of d-wave pairs, in the family of its ground state."""
    return Theory("haldane-rezayi", Fraction(1), [SymplecticFamily()], jack=False, lowest_power=1)


THEORIES: dict[str, Callable[..., Theory | FixedTheory]] = {
    "laughlin": laughlin,
    "moore-read": lambda: paired_jack(Fraction(2)),
    "gaffnian": lambda: paired_jack(Fraction(3)),
    "jack": jack,
    "read-rezayi": read_rezayi,
    "superconformal": superconformal,
    "halperin": halperin,
    "haldane-rezayi": haldane_rezayi,
}
ALIASES = {
    "mr": "moore-read",
    "pfaffian": "moore-read",
    "rr": "read-rezayi",
    "hr": "haldane-rezayi",
}
