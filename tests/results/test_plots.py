import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import RESULTS

import pmps
from pmps import System


def drawn(result, **view):
    return result.plot(Figure().add_subplot(), **view)


def levels_by_label(axes):
    return {own.get_label(): np.array(own.get_segments()) for own in axes.collections}


@pytest.mark.parametrize("kind", [*RESULTS, "curves"])
def test_every_panel_has_labelled_axes(kind):
    result = (
        pmps.correlations(System("laughlin", perimeter=7, p_max=3))
        if kind == "curves"
        else RESULTS[kind]()
    )
    panels = [own for own in drawn(result).figure.axes if own.axison]
    assert len(panels) == 1 + (kind in ("correlations", "curves"))
    assert all(own.get_xlabel() and own.get_ylabel() for own in panels)


def test_a_spectrum_marks_what_is_incomplete_and_what_is_not_converged():
    spectrum = pmps.oes(System("laughlin", perimeter=8, p_max=9))
    axes = drawn(spectrum)
    assert sum(map(len, levels_by_label(axes).values())) == sum(spectrum.counting())
    assert {"counting complete", "not converged"} <= set(levels_by_label(axes))
    complete = spectrum.block_complete[spectrum.block_charge == 0]
    marks = [
        f"{'' if whole else '≥'}{count}"
        for count, whole in zip(spectrum.counting(), complete)
        if count
    ]
    assert [own.get_text() for own in axes.texts] == marks and not complete.all()


def test_the_range_of_a_spectrum(cli, tmp_path):
    spectrum = pmps.oes(System("laughlin", perimeter=12, p_max=7))
    segments = np.vstack(list(levels_by_label(drawn(spectrum, xi_max=20, momentum_max=4)).values()))
    assert len(segments) == np.count_nonzero(
        (spectrum.charge == 0) & (spectrum.xi <= 20) & (spectrum.momentum <= 4)
    )
    spectrum.save(tmp_path / "a.h5")
    assert cli("plot a.h5 --xi-max 20 --momentum-max 4")[0] == 0
    for flags, message in (
        ("--lz", "only a droplet on the sphere"),
        ("--xi-max -5", "no level lies"),
    ):
        code, _, errors = cli(f"plot a.h5 {flags}")
        assert code == 2 and message in errors


def test_the_particle_spectrum_on_the_sphere_has_whole_multiplets_of_lz():
    spectrum = pmps.pes(System("moore-read", particles=6), na=3)
    for xi in spectrum.xi:
        lz = np.sort(spectrum.lz[abs(spectrum.xi - xi) < 1e-9])
        assert lz == pytest.approx(-lz[::-1]) and set(lz) == set(np.arange(lz[0], -lz[0] + 1))
    assert np.mean(drawn(spectrum, lz=True).get_xlim()) == pytest.approx(0)


def test_plots_follow_the_users_style(cli, tmp_path):
    with matplotlib.rc_context(
        {"text.color": "white", "figure.figsize": (3, 3), "savefig.dpi": 50}
    ):
        axes = drawn(pmps.oes(System("laughlin", particles=4)))
        assert axes.collections[0].get_color().tolist() == [[1, 1, 1, 1]]
        assert cli("density laughlin --particles 3 --plot a.png")[0] == 0
    assert matplotlib.image.imread(tmp_path / "a.png").shape[:2] == (150, 150)
