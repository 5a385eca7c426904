import pytest
from matplotlib.figure import Figure

import pmps
from pmps import System

CYLINDER = System("laughlin", perimeter=7, p_max=3)
DROPLET = System("laughlin", particles=4)
LONG_ROOT = "100" * 17 + "01"

REQUESTS = {
    "bra phi+1": lambda: pmps.scan(
        "transfer", System("gaffnian", p_max=3), perimeters=[7, 8], bra="phi+1"
    ),
    "charge difference 0, momentum difference 1": lambda: pmps.transfer_matrix(
        CYLINDER, charge_difference=0, momentum_difference=1
    ),
    "Landau level 1, thickness 2 ℓ": lambda: pmps.dispersion(DROPLET, landau_level=1, thickness=2),
    "V_3 = 0.5": lambda: pmps.energy(DROPLET, {3: 0.5}, with_error=True),
    "cut before orbital 4": lambda: pmps.oes(DROPLET, cut=4),
    "window 2": lambda: pmps.rses(CYLINDER, window=2),
    "N_A = 1": lambda: pmps.pes(DROPLET, na=1),
    "P_max = 4": lambda: pmps.overlap(
        CYLINDER, System("laughlin", perimeter=7, p_max=4), with_error=True
    ),
    "of number(0) number(3)": lambda: pmps.expectation(
        DROPLET, [("number", 0), ("number", 3)], with_error=True
    ),
    "10010001": lambda: pmps.density(
        System("laughlin", particles=18, root=LONG_ROOT, perimeter=7, p_max=2)
    ),
}


@pytest.mark.parametrize("words", REQUESTS)
def test_the_report_and_the_plot_say_once_what_was_asked(words):
    result = REQUESTS[words]()
    title = result.plot(Figure().add_subplot()).get_title()
    for text in (repr(result), title):
        assert " ".join(text.split()).count(words) == 1
