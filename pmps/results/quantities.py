"""The numbers of a result that a scan follows. The first is its `value`.

A kind of result that isn't named here gives its plain numbers `x` that have a field `x_error`.
"""

from dataclasses import fields
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from pmps.results.base import Result
from pmps.results.braid import Braid
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.dispersion import Dispersion
from pmps.results.estimate import Estimate
from pmps.results.quasihole_density import QuasiholeDensity
from pmps.results.spectrum import Spectrum
from pmps.results.transfer_spectrum import TransferSpectrum


class Quantity(NamedTuple):
    """`key` names its column in files, and `title` in tables. An `error` may be None.

    Those that have a `curve`, which is their label, are drawn together.
    """

    key: str
    title: str
    value: float
    error: float | None
    curve: str = ""


def _plain_numbers(kind: type[Result]) -> list[str]:
    types = {own.name: own.type for own in fields(kind)}
    return [name for name, own in types.items() if own is float and f"{name}_error" in types]


@singledispatch
def quantities(result: Result) -> list[Quantity]:
    """Those of one point."""
    return [
        Quantity(name, name.replace("_", " "), *(getattr(result, name + s) for s in ("", "_error")))
        for name in _plain_numbers(type(result))
    ]


def has_quantities(kind: type[Result]) -> bool:
    """Whether results of this class have any."""
    is_named = quantities.dispatch(kind) is not quantities.dispatch(object)
    return is_named or bool(_plain_numbers(kind))


@quantities.register
def _of_spectrum(result: Spectrum) -> list[Quantity]:
    is_partial = result.parameters["command"] == "pes" and result.entropy_error is None
    title = "entropy of the listed levels" if is_partial else "entropy"
    return [Quantity("entropy", title, result.entropy, result.entropy_error)]


@quantities.register
def _of_transfer(result: TransferSpectrum) -> list[Quantity]:
    length = result.correlation_length, result.correlation_length_error
    return [Quantity("correlation_length", "correlation length", *length)]


@quantities.register
def _of_estimate(result: Estimate) -> list[Quantity]:
    """A complex number's error holds for both its parts."""
    key, title = result.parameters["command"], result._quantity()
    if result.imag is None:
        return [Quantity(key, title, result.value, result.error)]
    return [
        Quantity(key, f"{title}, real part", result.value, result.error, "real part"),
        Quantity("imag", "imaginary part", result.imag, result.error, "imaginary part"),
    ]


@quantities.register
def _of_dispersion(result: Dispersion) -> list[Quantity]:
    wavenumber, energy, error = result.minimum
    is_judged = result.guiding_centre_structure_factor_error is not None
    return [
        Quantity("lowest_energy", "lowest energy of a wave", energy, error if is_judged else None),
        Quantity("wavenumber", "at k", wavenumber, None),
    ]


@quantities.register
def _of_braid(result: Braid) -> list[Quantity]:
    return [
        Quantity(f"phase_{name}", f"phase / π in {name}", phase, error, f"channel {name}")
        for name, phase, error in zip(result.channel, result.phase, result.error)
    ]


@quantities.register
def _of_density(result: Density) -> list[Quantity]:
    occupations, error = result.occupations, result.occupations_error
    if not result.parameters["particles"] or result.parameters["geometry"] == "torus":
        wave = float(np.ptp(occupations)) / 2
        return [Quantity("density_wave", "amplitude of the occupations' wave", wave, error)]
    # The two middle orbitals, or the middle one twice.
    middle = float(occupations[[(len(occupations) - 1) // 2, len(occupations) // 2]].mean())
    return [Quantity("middle_occupation", "occupation of the middle orbital", middle, error)]


@quantities.register
def _of_quasiholes(result: QuasiholeDensity) -> list[Quantity]:
    """Quasiholes close to the first one count with it, which its charge then shows."""
    if not len(result.quasihole_type):
        return _of_density(result)
    titles = {"radius": "first quasihole's radius / ℓ", "spin": "spin", "charge": "charge"}
    return [
        Quantity(name, title, *(getattr(result, f"quasihole_{name}{s}")[0] for s in ("", "_error")))
        for name, title in titles.items()
    ]


@quantities.register
def _of_correlations(result: Correlations) -> list[Quantity]:
    found = []
    if result.k4_coefficient is not None:
        k4 = result.k4_coefficient, result.k4_coefficient_error
        found.append(Quantity("k4_coefficient", "coefficient of k⁴ in ŝ(k)", *k4))
    for key, name in (("pair_correlation", "g(r)"), ("structure_factor", "S(k)")):
        if len(curve := getattr(result, key)):
            error = getattr(result, f"{key}_error")
            found.append(Quantity(f"highest_{key}", f"highest {name}", float(curve.max()), error))
    pairs = float(np.triu(result.occupation_correlations, 1).max())
    error = result.occupation_correlations_error
    return found or [Quantity("highest_pair", "highest ⟨n_i n_j⟩, i < j", pairs, error)]
