"""The limit of a number at infinite size, from a fit to a few powers of the size.

    y(x) = limit + Σ_p c_p·x^p.

What the form leaves out shows in how the limit changes with the choice of points, and of powers. So
the error is twice the most that it does with either, plus the points' errors with the worst signs.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints

# In oscillations: how far apart the points of a comparison lie at least, lest their errors rule it.
_CLOSEST = 0.15
_SWING_FACTOR = 2.0

Powers = tuple[float, ...]


class Form(NamedTuple):
    """The `powers` besides the constant, and the `rivals`, which have one more or one less.

    A fit takes the `fewest` largest sizes, or as many more as span an oscillation.
    """

    powers: Powers
    rivals: tuple[Powers, ...]
    fewest: int


IN_PARTICLES = Form((-1, -2), ((-1,), (-1, -2, -3)), 4)
"""On the sphere, whose curvature is 1/N."""
SETTLING = Form((), (), 4)
"""Round a cylinder, where short-ranged corrections die out."""
WITH_IMAGES = Form((-3,), ((-3, -5),), 4)
"""With the Coulomb interaction: a particle and its hole are a quadrupole, and feel their images."""
AREA_LAW = Form((1, -1), ((1,),), 5)
"""For a cut that feels the whole perimeter, or the curvature. Its constant is −γ."""


class Limit(NamedTuple):
    """The fit's constant and `coefficients`, and the indices of the points that it `used`."""

    value: float
    error: float
    coefficients: Floats
    used: Ints
    curve: Callable[[Floats], Floats]


def _terms(sizes: Floats, powers: Powers) -> Floats:
    terms: Floats = sizes[:, None] ** np.array([0.0, *powers])
    return terms


def _spread_out(sizes: Floats, distance: float) -> list[int]:
    """Indices that are at least so far apart, chosen from the largest size down."""
    chosen = [len(sizes) - 1]
    for index in reversed(range(len(sizes) - 1)):
        if sizes[chosen[0]] - sizes[index] >= distance:
            chosen.insert(0, index)
    return chosen


def _other_limits(form: Form, sizes: Floats, values: Floats) -> Iterator[float]:
    """Those of the curves through each stretch of neighbours, and of the rivals' fits to all."""
    count = len(form.powers) + 1
    choices = [(form.powers, slice(i, i + count)) for i in range(len(sizes) - count + 1)]
    for powers, own in (*choices, *((rival, slice(None)) for rival in form.rivals)):
        yield np.linalg.pinv(_terms(sizes[own] / sizes[-1], powers))[0] @ values[own]


def extrapolate(
    form: Form, sizes: Floats, values: Floats, errors: Floats, span: float = 0.0
) -> Limit | None:
    """From ascending sizes, whose corrections oscillate over a `span`. None if they are too few."""
    apart = _spread_out(sizes, _CLOSEST * span) if len(sizes) else []
    starts = [
        index
        for index in apart[: max(len(apart) + 1 - form.fewest, 0)]
        if sizes[-1] - sizes[index] >= span
    ]
    if not starts:
        return None
    used, compared = np.arange(starts[-1], len(sizes)), apart[apart.index(starts[-1]) :]
    # In units of the largest size, so that no power is lost in rounding beside another.
    inverse = np.linalg.pinv(_terms(sizes[used] / sizes[-1], form.powers))
    scaled = inverse @ values[used]
    others = _other_limits(form, sizes[compared], values[compared])
    swing = max(abs(other - scaled[0]) for other in others)
    error = np.abs(inverse[0]) @ errors[used] + _SWING_FACTOR * swing
    coefficients = scaled / _terms(sizes[-1:], form.powers)[0]
    return Limit(
        float(scaled[0]),
        float(error),
        coefficients[1:],
        used,
        lambda at: _terms(at, form.powers) @ coefficients,
    )


def density_correction(particles: Floats, filling: float, shift: float) -> Floats:
    """√(ν·N_φ/N), which takes a Coulomb energy on the sphere to the plane's density."""
    factor: Floats = np.sqrt(1 - filling * shift / particles)
    return factor
