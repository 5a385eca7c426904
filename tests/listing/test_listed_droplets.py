"""Listed droplets: against brute force, against the MPS, and the choice between the two."""

import json
from math import pi

import listed_oracles as brute
import numpy as np
import oracles
import pytest
import quasihole_oracles
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pmps
from pmps import System
from pmps.api.commands.energy import InteractionEnergy
from pmps.api.commands.spectra import OrbitalCut, ParticleCut, RealSpaceCut
from pmps.api.pipeline import method_for
from pmps.api.resolve import model_of
from pmps.listing import coefficients
from pmps.listing.configurations import list_configurations
from pmps.listing.electrons import FloatElectrons
from pmps.listing.jack import jack_coefficients, regular_coupling
from pmps.methods import choice
from pmps.methods.cost import Machine
from pmps.methods.listing import DropletListing
from pmps.methods.needs import Needs
from pmps.methods.pinned_listing import PinnedListing
from pmps.results.base import to_document

slow = pytest.mark.slow
SURFACES = {"sphere": None, "disk": None, "cylinder": 12.0}
PLACES = [(1.1, 0.4), (1.9, 2.0)]


def by_both(measure, *arguments, **keywords):
    """By the MPS, and by the list."""
    for which in (0, 1):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(choice, "_cheaper", lambda *methods, which=which: methods[which])
            yield measure(*arguments, **keywords)


def pinned(state, geometry):
    """A system, and its tensor and surface from the polynomial."""
    perimeter = SURFACES[geometry]
    w = [quasihole_oracles.z_of(geometry, own, perimeter) for own in PLACES]
    filling, particles, orbitals, wave = {
        "laughlin": ("1/3", 3, 9, quasihole_oracles.laughlin(3, w)),
        "moore-read": ("1", 4, 4, quasihole_oracles.pfaffian(1, w[:1], w[1:])),
    }[state]
    fermionic, surface = filling != "1", oracles.Surface(geometry, orbitals, perimeter)
    polynomial = quasihole_oracles.coefficients(wave, particles, orbitals, fermionic)
    shape = {"geometry": geometry, "perimeter": perimeter, "quasiholes": PLACES}
    system = System(state, filling=filling, particles=particles, **shape)
    return system, quasihole_oracles.tensor(polynomial, fermionic, surface.norms), surface


@pytest.mark.sampled
@pytest.mark.parametrize("geometry", SURFACES)
@pytest.mark.parametrize("state", ["laughlin", pytest.param("moore-read", marks=slow)])
def test_spectra_with_quasiholes(state, geometry):
    system, psi, surface = pinned(state, geometry)
    weights, found = oracles.split_weights(psi, 2, np.ones((2, len(psi)))), pmps.pes(system, na=2)
    assert isinstance(found, pmps.QuasiholeSpectrum)
    assert np.exp(-found.xi) == pytest.approx(weights[weights > 1e-14], abs=1e-10)
    found = pmps.rses(system)
    for count, weights in oracles.region_weights(psi, surface.shares()).items():
        ours = np.exp(-found.xi[found.charge + found.parameters["root_na"] == count])
        assert ours[ours > 1e-10] == pytest.approx(weights[weights > 1e-10], abs=1e-10)


@slow
@pytest.mark.parametrize("geometry", SURFACES)
@pytest.mark.parametrize("state", ["laughlin", "moore-read"])
def test_correlations_with_quasiholes_are_averaged_over_rotations(state, geometry):
    system, psi, surface = pinned(state, geometry)
    count, start = len(psi), sum(surface.ends) / 2 * (geometry == "cylinder")
    turns = np.exp(2j * pi * np.outer(np.arange(4 * count) / (4 * count), np.arange(count)))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    line = np.interp(nodes, (-1, 1), surface.ends)
    weights *= surface.girth(line) * (surface.ends[1] - surface.ends[0]) / 2
    values = surface.values(line)
    for found in by_both(pmps.correlations, system):
        here, there = (turns * surface.values([start + r]) for r in (0, found.distance[60]))
        density = psi.ndim / (2 * pi * (count - (geometry == "sphere")))
        pair = brute.pair_density(psi, here, there).mean() / density**2
        assert found.pair_correlation[60] == pytest.approx(pair, abs=1e-8)
        k, angles = found.wavenumber[index := 2 if geometry == "sphere" else 25], np.angle(turns[:, 1])  # fmt: skip
        if geometry == "disk":
            angles = 2 * pi * np.arange(128) / 128
            field = np.exp(1j * k * np.outer(line, np.cos(angles)))
        elif geometry == "sphere":
            field = np.outer(5**0.5 * (3 * np.cos(line / surface.radius) ** 2 - 1) / 2, 1 + 0 * angles)  # fmt: skip
        else:
            field = np.outer(np.exp(1j * k * line), 1 + 0 * angles)
        orbitals = values[:, None] * np.exp(1j * np.outer(angles, np.arange(count)))
        matrix, square = (
            np.einsum("x,xta,xt,xtb->ab", weights, orbitals.conj(), own, orbitals) / len(angles)
            for own in (field, abs(field) ** 2)
        )
        turned = [own.conj()[:, None] * matrix * own for own in turns]
        means = np.array([np.vdot(psi, brute.one_body(own, psi)) for own in turned])
        factor = np.mean([brute.variance(own, square, psi) for own in turned]) + means.var() / psi.ndim  # fmt: skip
        assert found.structure_factor[index] == pytest.approx(factor, abs=1e-8)


@st.composite
def droplets(draw):
    state, filling, particles, holes = draw(
        st.sampled_from(
            [
                ("laughlin", "1/3", 4, [0, 1, 2]),
                ("laughlin", "1/2", 4, [0, 1, 2]),
                ("moore-read", "1/2", 4, [0, 2, 4]),
                ("moore-read", "1", 6, [0, 2]),
                ("gaffnian", "2/5", 4, [0, 2]),
                ("read-rezayi", "3/2", 6, [0, 3]),
                ("halperin:m=3,n=1", None, 4, [0, 1, 2]),
                ("halperin:m=2,n=1", None, 4, [0, 1]),
                ("halperin:m=3,n=2", None, 4, [0, 1]),
                ("haldane-rezayi", None, 4, [0]),
            ]
        )
    )
    geometry, random = draw(st.sampled_from(list(SURFACES))), np.random.default_rng(draw(st.integers(0, 99)))  # fmt: skip
    places = [tuple(own) for own in random.uniform(0.1, 3, (draw(st.sampled_from(holes)), 2))]
    shape = {"geometry": geometry, "perimeter": SURFACES[geometry], "quasiholes": places}
    return System(state, filling=filling, particles=particles, **shape)


def low_levels(spectrum):
    """Their labels and their ξ, in the order of the labels."""
    columns = spectrum.charge, spectrum.momentum, spectrum.field, spectrum.spin, spectrum.xi
    rows = sorted(zip(*(own[spectrum.xi < 15] for own in columns if own is not None and len(own))))
    return [own[:-1] for own in rows], [own[-1] for own in rows]


def assert_same(first, second, *names):
    ours, theirs = to_document(first), to_document(second)
    assert all(set(a) == set(b) for a, b in [(ours, theirs), (ours["run"], theirs["run"])]) or first.rungs  # fmt: skip
    assert first.warnings == second.warnings or first.rungs
    for name in names:
        errors = (getattr(own, f"{name}_error", getattr(own, "error", 0.0)) for own in (first, second))  # fmt: skip
        allowed = 1e-9 + sum(np.max(own or 0.0) for own in errors)
        assert np.abs(getattr(first, name) - getattr(second, name)).max() <= allowed, name


@slow
@settings(max_examples=15, phases=[Phase.generate])
@given(droplets())
def test_the_list_and_the_mps_agree(system):
    two = ["occupations_by_species"] * system.state.startswith("hal")
    maps = ["density_map"] * bool(system.quasiholes)
    assert_same(*by_both(pmps.density, system), "occupations", "density", *maps, *two)
    assert_same(*by_both(pmps.energy, system, with_error=True), "value")
    curves = "occupation_correlations", "pair_correlation", "structure_factor"
    assert_same(*by_both(pmps.correlations, system), *curves, *(f"{c}_by_species" for c in curves if two))  # fmt: skip
    hop = [("create", 0), ("create", 3), ("annihilate", 1), ("annihilate", 2 - bool(maps) * 2)]
    hop = [(*own, kind) for own, kind in zip(hop, ["up", "down"] * 2)] if two else hop
    first, second = by_both(pmps.expectation, system, hop, with_error=True)
    assert abs(complex(first) - complex(second)) <= 1e-9 + first.error + second.error
    swept, listed = by_both(pmps.oes, system)
    assert (swept.parameters["method"], listed.parameters["method"]) == ("mps", "listing")
    assert_same(swept, listed, "entropy")
    if swept.truncated:
        return
    if not system.quasiholes:  # with those, the MPS may have a block of mere rounding
        for name in ("charge", "momentum", "spin", "character", "truncation_floor"):
            assert np.array_equal(*(getattr(own, f"block_{name}") for own in (swept, listed)))
        # The list's floors lie deeper, so it can vouch for more blocks.
        assert (listed.block_complete >= swept.block_complete).all()
    (labels, xi), (listed_labels, listed_xi) = map(low_levels, (swept, listed))
    assert labels == listed_labels and xi == pytest.approx(listed_xi, abs=1e-6)


@slow
@settings(max_examples=10, phases=[Phase.generate])
@given(droplets())
def test_fluxes_and_the_chain_give_one_list(system):
    first = pmps.amplitudes(system).as_dict()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PinnedListing, "plain", None)
        second = pmps.amplitudes(system)
    gaps = [first.get(key, 0) - value for key, value in second.as_dict().items()]
    assert np.abs(gaps).max() < 1e-10 + second.amplitude_error


@slow
@pytest.mark.parametrize(
    "shape",
    [
        {"state": "laughlin", "particles": 6},
        {"state": "laughlin", "filling": "1/4", "particles": 5},
        {"state": "laughlin", "root": "1001000100010001"},
        {"state": "moore-read", "particles": 8},
        {"state": "moore-read", "root": "10101010101"},
        {"state": "moore-read", "filling": "1", "root": "20201110201"},
        {"state": "gaffnian", "particles": 8},
        {"state": "gaffnian", "filling": "2/3", "particles": 8},
        {"state": "read-rezayi", "particles": 12},
        {"state": "read-rezayi:k=4", "filling": "2", "particles": 12},
    ],
    ids=str,
)
def test_the_recursion_and_the_blocks_agree(run, shape):
    method = DropletListing(model_of(System(**shape, geometry="annulus")), Needs())
    droplet, rows = method.droplet, list_configurations(method.droplet, method.bonds)
    found = jack_coefficients(droplet, rows, regular_coupling(droplet))
    blocks = coefficients.coefficients(FloatElectrons(droplet, method.basis(run).blocks, run), rows)
    assert found == pytest.approx(blocks, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "shape",
    [
        {"state": "halperin:m=3,n=1", "particles": 6},
        {"state": "halperin:m=2,n=1", "particles": 6, "p_max": 3},
        {"state": "halperin:m=3,n=2", "particles": 5, "sz": 0.5},
    ],
    ids=str,
)
def test_the_count_of_two_species(shape):
    method = DropletListing(model_of(System(**shape)), Needs())
    assert method.count == len(list_configurations(method.droplet, method.bonds))


def test_the_recursion_against_the_pfaffian():
    method = DropletListing(model_of(System("moore-read", particles=4)), Needs())
    rows = list_configurations(method.droplet, method.bonds)
    exact = oracles.pfaffian(4, 2)
    found = jack_coefficients(method.droplet, rows, regular_coupling(method.droplet))
    assert found == pytest.approx([exact[tuple(row[::-1])] / exact[max(exact)] for row in rows])
    for shape in ({"state": "jack:r=5"}, {"state": "moore-read", "filling": "1/4"}):
        assert regular_coupling(model_of(System(**shape, particles=4)).finite) is None


@slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"geometry": "sphere"}, {"geometry": "disk"}),
        ({"geometry": "sphere"}, {"perimeter": 6}),
        ({"perimeter": 9}, {"perimeter": 6}),
        ({"geometry": "sphere", "quasiholes": [(1, 2)]}, {"perimeter": 6, "quasiholes": [(3, 1)]}),
        ({"geometry": "disk", "quasiholes": [(1, 2)]}, {"perimeter": 6, "root": "10010010001"}),
        ({"geometry": "torus", "flux": 0.3}, {"geometry": "torus", "aspect_ratio": 2, "angle": 0.4}),
        ({"geometry": "torus"}, {"geometry": "disk", "root": "010010010010"}),
        ({"geometry": "sphere", "quasiholes": PLACES}, {"geometry": "torus", "angle": 0.4}),
        ({"state": "moore-read", "root": "1100000011", "geometry": "sphere"}, {"geometry": "disk"}),
        ({"state": "halperin:m=3,n=1", "geometry": "disk"}, {"state": "halperin:m=3,n=1", "perimeter": 5}),
        ({"state": "halperin:m=3,n=1", "geometry": "disk"}, {"state": "halperin:m=3,n=0", "geometry": "sphere", "quasiholes": [("up", 1, 0), ("down", 2, 1), ("up", 2, 2), ("down", 1, 1)]}),
    ],
    ids=str,
)  # fmt: skip
def test_any_two_finite_states_have_an_overlap(first, second):
    systems = [System(**{"state": "laughlin", "particles": 4} | own) for own in (first, second)]
    ours, theirs = (pmps.amplitudes(own).as_dict() for own in systems)
    expected = sum(np.conj(value) * theirs.get(key, 0) for key, value in ours.items())
    if any(own.quasiholes or own.geometry == "torus" for own in systems):
        expected = abs(expected)
    assert abs(expected) > 1e-3
    assert list(by_both(pmps.overlap, *systems)) == pytest.approx([expected] * 2, abs=1e-9)


@slow
@pytest.mark.parametrize("p_max", range(7))
def test_a_truncated_list_s_error_covers(p_max):
    shape = {"particles": 5, "geometry": "disk", "quasiholes": [(1, 0.5)]}
    whole, rough = (pmps.pes(System("laughlin", p_max=own, **shape)) for own in (None, p_max))
    assert rough.truncated and abs(rough.entropy - whole.entropy) <= rough.entropy_error
    whole, rough = (
        pmps.amplitudes(System("laughlin", p_max=own, **shape)) for own in (None, p_max)
    )
    exact = whole.as_dict()
    overlap = sum(np.conj(exact.get(key, 0)) * value for key, value in rough.as_dict().items())
    assert np.sqrt(2 - 2 * abs(overlap)) <= rough.amplitude_error


@pytest.mark.parametrize(
    ("command", "shape", "form"),
    [
        (OrbitalCut, {"particles": 4}, "mps"),
        (InteractionEnergy, {"particles": 10, "state": "moore-read"}, "listing"),
        (OrbitalCut, {"particles": 9, "p_max": 6}, "mps"),
        (OrbitalCut, {"particles": 10, "cutoff": 1e-8}, "mps"),
        (RealSpaceCut, {"particles": 4, "cutoff": 1e-8}, "listing"),
        (RealSpaceCut, {"particles": 10, "cutoff": 1e-8}, "mps"),
        (RealSpaceCut, {"particles": 4, "cutoff": 1e-8, "quasiholes": [(1, 0)]}, "listing"),
        (ParticleCut, {"particles": 4, "cutoff": 1e-8}, "listing"),
        (OrbitalCut, {"particles": 30}, "mps"),
    ],
)
def test_the_choice(command, shape, form):
    system = System(**{"state": "laughlin"} | shape)
    assert method_for(model_of(system), command(system), Machine(memory=4e9)).form == form


@slow
@pytest.mark.parametrize(
    "command",
    [
        "energy moore-read --particles 12 --geometry sphere",
        "density laughlin --particles 8 --geometry disk --quasihole 1,0",
        "energy moore-read --particles 10 --geometry sphere --quasihole 0,0 --quasihole 1,0",
    ],
)
def test_small_droplets_fit(cli, command):
    code, output, errors = cli(f"{command} --memory 3GB --json")
    assert code == 0, errors
    assert json.loads(output)["run"]["lost_weight"] < 1e-16


@slow
@pytest.mark.parametrize("ending", ["h5", "csv", "json"])
def test_the_new_results_save_load_and_draw(tmp_path, ending):
    torus = System("laughlin", particles=3, geometry="torus", angle=0.4)
    holes = System("halperin:m=3,n=1", particles=4, quasiholes=[(1, 0)])
    results = [pmps.dispersion(torus), pmps.pes(torus, all_sectors=True), pmps.pes(holes)]
    results += [
        measure(own) for measure in (pmps.correlations, pmps.rses) for own in (torus, holes)
    ]
    for result in results:
        result.save(path := tmp_path / f"result.{ending}")
        assert to_document(loaded := pmps.load(path)) == to_document(result)
        assert repr(loaded) and loaded.plot(Figure().subplots())


@pytest.mark.mpi
def test_ranks_agree(shell):
    torus = "moore-read --geometry torus --particles 4 --angle 0.4"
    holes = "moore-read --particles 6 --quasihole 1,0 --quasihole 2,1"
    for command, key in [
        (f"pes {torus} --all-sectors", "entropy"),
        (f"correlations {torus} --checkpoint c", "structure_factor"),
        (f"rses {holes} --pmax 5", "entropy_error"),
        ("pes laughlin --particles 4 --quasihole 1,0", "entropy"),
        ("energy moore-read --particles 12", "energy"),
    ]:
        assert shell.json(command, ranks=3)[key] == pytest.approx(
            shell.json(command)[key], abs=1e-10
        )
