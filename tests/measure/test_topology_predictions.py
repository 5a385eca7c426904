"""What `topology` prints beside its measurements, against the literature."""

from math import pi

import pytest

import pmps


def test_the_predicted_hall_viscosity_is_reads():
    """It is a quarter of the density times the shift, which is 3 for Laughlin's state."""
    found = pmps.topology(pmps.System("laughlin", p_max=1), (12, 14, 16))
    assert found.predicted_hall_viscosity == pytest.approx(1 / (6 * pi) * 3 / 4)
