"""Characters: the number of states at each level, as lists of exact integers."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache


@cache
def partition_counts(level: int) -> tuple[int, ...]:
    """p(0) … p(level): the series of 1 / Π(1 − qⁿ)."""
    return tuple(times_boson([1] + [0] * level))


def times_boson(series: Iterable[int], stride: int = 1) -> list[int]:
    """The series divided by Π(1 − q^{n·stride})."""
    product = list(series)
    for mode in range(stride, len(product), stride):
        for level in range(mode, len(product)):
            product[level] += product[level - mode]
    return product


def times_fermion(series: Iterable[int], modes: Iterable[int]) -> list[int]:
    """The series times Π(1 + q^mode)."""
    product = list(series)
    for mode in modes:
        for level in reversed(range(mode, len(product))):
            product[level] += product[level - mode]
    return product


def null_series(p: int, pp: int, n: int, m: int, unit: Fraction, length: int) -> list[int]:
    """The alternating sum over the singular vectors of the Kac field (n|m) of a minimal model.

    Σ_k q^{e(n + 2k·pp)} − q^{e(−n + 2k·pp)}, with e(s) = ((s·p − m·pp)² − (n·p − m·pp)²) · unit.
    """
    series = [0] * length
    reach = int(length**0.5) + 2
    for k in range(-reach, reach + 1):
        for sign in (1, -1):
            exponent = (((sign * n + 2 * k * pp) * p - m * pp) ** 2 - (n * p - m * pp) ** 2) * unit
            if exponent < length:
                series[int(exponent)] += sign
    return series


def su2_fuses(k: int, first: int, second: int, result: int) -> bool:
    """The fusion rule of SU(2)_k, for twice the spins."""
    return result in range(abs(first - second), min(first + second, 2 * k - first - second) + 1, 2)


def parafermion_weight(k: int, spin: int, charge: int) -> Fraction:
    """The weight of the lowest state of the field (l, m) = (spin, charge)."""
    charge = abs((charge + k) % (2 * k) - k)
    if charge > spin:
        spin, charge = k - spin, k - charge
    return Fraction(spin * (spin + 2), 4 * (k + 2)) - Fraction(charge**2, 4 * k)


def lowest_grade(k: int, spin: int, charge: int) -> int:
    """The first grade at which the SU(2)_k module of spin l/2 has states of this charge."""
    affine_weight = Fraction(spin * (spin + 2), 4 * (k + 2))
    return int(parafermion_weight(k, spin, charge) + Fraction(charge**2, 4 * k) - affine_weight)


def parafermion_character(k: int, spin: int, charge: int, level: int) -> list[int]:
    """The character of the Z_k parafermion field (l, m) = (spin, charge), from its lowest state.

    This is the string function of SU(2)_k in the form of Distler and Qiu, valid for |m| ≤ l.
    """
    charge = abs((charge + k) % (2 * k) - k)
    if charge > spin:
        spin, charge = k - spin, k - charge
    up, down = (spin + charge) // 2, (spin - charge) // 2
    series = [0] * (level + 1)
    for i in range(level + 1):
        for j in range(level + 1):
            base = i * j * (k + 1) + i * (i + 1) // 2 + j * (j + 1) // 2
            reflected = k + 1 - spin + i * (k + 1 - up) + j * (k + 1 - down)
            for sign, exponent in ((1, base + i * up + j * down), (-1, base + reflected)):
                if exponent <= level:
                    series[exponent] += sign * (-1) ** (i + j)
    return times_boson(times_boson(series))
