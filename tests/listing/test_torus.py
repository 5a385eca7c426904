from math import pi, sqrt

import numpy as np
import pytest
import torus_oracles as oracles
from hypothesis import given, settings
from hypothesis import strategies as st

import pmps
from pmps import System
from pmps.measure.interactions import Coulomb
from pmps.mps.torus import Torus

SLANTED = {"aspect_ratio": 1.3, "angle": 0.4, "flux": 0.3}


def torus(state, particles, **more):
    return System(state, geometry="torus", particles=particles, **more)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, SLANTED], ids=["square", "slanted"])
@pytest.mark.parametrize(
    ("state", "filling", "particles", "meeting", "degeneracy"),
    [
        ("laughlin", "1/3", 4, 2, 3),
        ("laughlin", "1/3", 3, 2, 3),
        ("laughlin", "1/2", 4, 2, 2),
        ("moore-read", "1/2", 6, 3, 6),
        ("moore-read", "1/2", 5, 3, 2),
        ("moore-read", "1", 4, 3, 3),
        ("moore-read", "1", 5, 3, 1),
        ("read-rezayi", "3/5", 6, 4, 10),
        ("read-rezayi", "3/2", 6, 4, 4),
    ],
)
def test_the_states_span_the_zero_modes(state, filling, particles, meeting, degeneracy, shape):
    sectors = pmps.info(System(state, filling=filling, p_max=0))
    fitting = [
        name
        for name, root in zip(sectors.sector, sectors.root)
        if particles % sum(map(int, root)) == 0
    ]
    states = [
        pmps.amplitudes(torus(state, particles, filling=filling, sector=name, **shape))
        for name in fitting
    ]
    assert len(states) == degeneracy
    parameters = states[0].parameters
    orbitals, fermionic = len(parameters["root"]), parameters["statistics"] == "fermions"
    for momentum in range(orbitals):
        basis = oracles.basis(particles, orbitals, momentum, fermionic)
        conditions = oracles.cluster_conditions(basis, parameters, orbitals, meeting, fermionic)
        zero_modes = len(basis) - np.linalg.matrix_rank(conditions, tol=1e-9)
        ours = [
            oracles.as_vector(own, basis)
            for own in states
            if own.parameters["momentum"] == momentum
        ]
        assert len(ours) == zero_modes
        if ours:
            assert np.abs(conditions @ np.transpose(ours)).max() < 1e-8
            assert np.linalg.matrix_rank(ours, tol=1e-2) == zero_modes


@pytest.mark.parametrize(
    ("state", "root", "perimeter", "moduli"),
    [
        ("laughlin", "010010010010", 8, {"010010010010": 0.42653887175, "111000010000": 0.04561287212, "011000001001": 0.00696021361}),
        ("moore-read", "01010101", 7, {"01010101": 0.53774693041, "10010011": 0.39167617164, "01100011": 0.1558744247}),
    ],
)  # fmt: skip
def test_reference_moduli(state, root, perimeter, moduli):
    found = pmps.amplitudes(
        System(state, geometry="torus", root=root, perimeter=perimeter)
    ).as_dict()
    assert {key: abs(found[key]) for key in moduli} == pytest.approx(moduli, abs=1e-9)


@pytest.mark.parametrize(
    ("state", "filling", "particles"),
    [("laughlin", "1/3", 3), ("moore-read", "1/2", 4), ("moore-read", "1", 4)],
)
def test_energies_against_integrals_in_real_space(state, filling, particles):
    system = torus(state, particles, filling=filling, **SLANTED)
    amplitudes = pmps.amplitudes(system)
    shape = len(amplitudes.parameters["root"]), amplitudes.parameters["statistics"] == "fermions"
    laguerre = np.polynomial.Laguerre([0.5, 1, 0.3, 0.7])
    expected = oracles.pair_energy(amplitudes, *shape, lambda q: 4 * pi * laguerre(q**2))
    assert pmps.energy(system, [0.5, 1, 0.3, 0.7]) == pytest.approx(expected, abs=1e-8)
    coulomb = oracles.pair_energy(
        amplitudes, *shape, lambda q: q and 2 * pi / q * (1 - q**2 / 2) ** 2
    )
    images = Coulomb().madelung_energy(Torus(amplitudes.parameters["perimeter"], shape[0], 0.4))
    assert pmps.energy(system, landau_level=1) == pytest.approx(coulomb + images, abs=1e-8)


@pytest.mark.parametrize(("angle", "constant"), [(0.5, -1.100244), (1 / 3, -1.106103)])
def test_madelung_energies_of_bonsall_and_maradudin(angle, constant):
    surface = Torus(Torus.perimeter_for(12, 1, angle), 12, angle)
    assert Coulomb().madelung_energy(surface) == pytest.approx(
        constant * sqrt(pi / (24 * pi)), abs=1e-6
    )


@pytest.mark.parametrize(
    "layer", [{}, {"thickness": 2.0}, {"gate_distance": 1.5, "thickness": 1.0}, {"landau_level": 1}]
)
@pytest.mark.sampled
def test_a_large_filled_torus_has_the_energy_of_the_plane(layer):
    plane = pmps.energy(System("laughlin", filling=1, perimeter=200, p_max=0), **layer)
    assert pmps.energy(torus("laughlin", 30, filling=1), **layer) == pytest.approx(plane, abs=5e-3)


@pytest.mark.parametrize(("filling", "shape"), [("1/2", {}), ("1/2", SLANTED), ("1", SLANTED)])
def test_density_and_spectra_against_the_whole_tensor(filling, shape):
    system = torus("moore-read", 4, filling=filling, **shape)
    amplitudes = pmps.amplitudes(system)
    orbitals = len(amplitudes.parameters["root"])
    tensor = oracles.first_quantised(amplitudes, orbitals, filling == "1/2")
    assert pmps.density(system).occupations == pytest.approx(
        4 * (abs(tensor) ** 2).sum(axis=(1, 2, 3))
    )
    halves = [sorted({key[part] for key in amplitudes.as_dict()}) for part in np.s_[:3, 3:]]
    orbital_cut = [[amplitudes.as_dict().get(a + b, 0) for b in halves[1]] for a in halves[0]]
    for spectrum, matrix in (
        (pmps.pes(system, na=2), tensor.reshape(orbitals**2, -1)),
        (pmps.oes(system, cut=3), orbital_cut),
    ):
        weights = np.linalg.svd(matrix, compute_uv=False) ** 2
        assert np.exp(-spectrum.xi) == pytest.approx(weights[weights > 1e-15], abs=1e-9)


def test_the_particle_spectrum_counts_quasihole_states():
    # Two particles with the exclusion rule of 1/3 on a ring of 15 orbitals.
    assert len(pmps.pes(torus("laughlin", 5), na=2).xi) == 15 * 10 // 2


def test_overlaps_between_sectors():
    first, second, third = (torus("moore-read", 4, root=root) for root in ("0110", "1001", "1100"))
    ours, theirs = (pmps.amplitudes(own).as_dict() for own in (first, second))
    expected = abs(sum(value * theirs.get(key, 0) for key, value in ours.items()))
    assert pmps.overlap(first, second) == pytest.approx(expected, abs=1e-12)
    assert pmps.overlap(first, first) == pytest.approx(1)
    assert pmps.overlap(first, third) == 0


@pytest.mark.slow
@settings(max_examples=20)
@given(
    state=st.sampled_from(
        [
            ("laughlin", "1/3", 5),
            ("laughlin", "1/2", 5),
            ("moore-read", "1/2", 6),
            ("gaffnian", "2/5", 4),
        ]
    ),
    ratio=st.floats(0.6, 3),
    angle=st.floats(0.35, 0.65),
    p_max=st.integers(2, 12),
)
def test_the_error_covers_a_given_p_max(state, ratio, angle, p_max):
    shape = {"filling": state[1], "aspect_ratio": ratio, "angle": angle}
    whole = pmps.amplitudes(torus(state[0], state[2], **shape))
    rough = pmps.amplitudes(torus(state[0], state[2], p_max=p_max, **shape))
    found = rough.as_dict()
    distance = np.linalg.norm([value - found.get(key, 0) for key, value in whole.as_dict().items()])
    assert whole.amplitude_error < 1e-9
    assert distance <= rough.amplitude_error + whole.amplitude_error


def test_a_cylinder_droplet_takes_an_aspect_ratio():
    spectrum = pmps.oes(System("laughlin", particles=4, aspect_ratio=2))
    assert spectrum.parameters["geometry"] == "cylinder"
    length = 10 * 2 * pi / spectrum.parameters["perimeter"]
    assert spectrum.parameters["perimeter"] / length == pytest.approx(2)


@pytest.mark.parametrize("flags", ["", "--angle 0.4"])
def test_the_vector_holds_every_state_of_its_momentum_in_descending_order(cli, tmp_path, flags):
    for name in ("a.vec", "a.csv"):
        assert cli(f"amplitudes laughlin --geometry torus --particles 4 {flags} -o {name}")[0] == 0
    amplitudes, data = pmps.load(tmp_path / "a.csv"), (tmp_path / "a.vec").read_bytes()
    basis = sorted(
        oracles.basis(4, 12, amplitudes.parameters["momentum"], True),
        key=lambda c: c[::-1],
        reverse=True,
    )
    assert int.from_bytes(data[:4], "little") == len(basis)
    assert np.frombuffer(data[4:], complex if flags else float) == pytest.approx(
        oracles.as_vector(amplitudes, basis)
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("amplitudes read-rezayi --particles 7", "nearest particle number is 6 or 9"),
        (
            "amplitudes moore-read --particles 5 --sector psi",
            "4 or 6. Or take one of the sectors sigma",
        ),
        ("amplitudes laughlin --particles 4 --perimeter 8 --aspect-ratio 1", "drop one of them"),
        ("amplitudes laughlin --particles 4 --angle 0", "degenerate"),
        ("amplitudes laughlin --particles 4 --angle 60", "units of π"),
        ("amplitudes laughlin --particles 20", "Lower --particles"),
        ("pes laughlin --particles 10 --memory 2GB", "Lower --na or --particles"),
        ("amplitudes laughlin --particles 4 --root 110", "no ground state"),
        ("amplitudes laughlin --particles 4 --exact", "aren't rational"),
        ("rses laughlin --particles 4 --method mps", "always listed"),
        ("density laughlin --particles 4 --quasihole 0,0", "can be pinned on the torus"),
        ("energy laughlin --particles 3 --angle 0.01", "a shorter side"),
        ("oes laughlin", "give --particles"),
    ],
)
def test_bad_input(cli, command, message):
    code, _, errors = cli(f"{command} --geometry torus")
    assert code == 2 and message in errors


@pytest.mark.parametrize(
    "flags",
    [
        "--perimeter 8 --flux 0.5",
        "--aspect-ratio 1",
        "--particles 4 --geometry sphere --aspect-ratio 1",
    ],
)
def test_other_surfaces_refuse_the_shape_of_a_torus(cli, flags):
    code, _, errors = cli(f"oes laughlin {flags}")
    assert code == 2 and "is for the torus" in errors


@pytest.mark.mpi
def test_ranks_agree(shell):
    command = "energy moore-read --geometry torus --particles 6 --angle 0.4"
    assert shell.json(command, ranks=3)["energy"] == pytest.approx(
        shell.json(command)["energy"], abs=1e-11
    )
