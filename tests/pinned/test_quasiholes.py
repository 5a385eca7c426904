"""Pinned quasiholes on the infinite cylinder: shapes, energies, braids, files and bad input."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import NO_RUNGS, assert_same
from scipy.special import i0e

import pmps
from pmps import System
from pmps.measure.decay_length import decay_length
from pmps.measure.holonomy import holonomy

GOLDEN = (1 + 5**0.5) / 2


@pytest.mark.parametrize(
    ("state", "perimeter", "p_max", "reference"),
    [  # ⟨n_j⟩ from j = −3 on, of an independent prototype
        ("laughlin", 12, 10, [0.29922457, 0.27992635, 0.24322713, 0.22987599, 0.25474244, 0.30881447]),
        ("moore-read", 10, 8, [0.56055685, 0.55215612, 0.37780002, 0.34380042, 0.42291772, 0.45963969]),
    ],
)  # fmt: skip
@pytest.mark.sampled
def test_occupations_near_one_quasihole(state, perimeter, p_max, reference):
    result = pmps.density(System(state, perimeter=perimeter, p_max=p_max, quasiholes=[(0, 0)]))
    near = np.isin(result.orbitals, range(-3, 3))
    assert result.occupations[near] == pytest.approx(reference, abs=1e-7)


def test_a_hole_in_the_filled_level_is_a_gaussian():
    system = System("laughlin", filling=1, perimeter=13, p_max=12, quasiholes=[(0.7, -2.0)])
    result = pmps.density(system)
    squares = (result.map_x[:, None] - 0.7) ** 2 + ((result.map_y + 2.0 + 6.5) % 13 - 6.5) ** 2
    assert 2 * np.pi * result.density_map == pytest.approx(1 - np.exp(-squares / 2), abs=1e-6)
    (hole,) = result.quasiholes
    assert (hole["charge"], hole["spin"]) == pytest.approx((1, 0), abs=1e-3)
    assert hole["radius"] == pytest.approx(2**0.5, abs=1e-3)


@pytest.mark.slow
def test_two_holes_in_the_filled_level_have_the_energy_of_two_electrons():
    """Each costs the exchange energy √(π/2), and they repel as two electrons of the level do."""
    perimeter, distance = 9.0, 7.0
    system = System("laughlin", filling=1, perimeter=perimeter, p_max=7)
    one, two = (
        pmps.energy(replace(system, quasiholes=points))
        for points in ([(0, 0)], [(0, 0), (distance, 0)])
    )

    def between_clouds(r):  # two Gaussians e^{−r²/2}
        return np.sqrt(np.pi) / 2 * i0e(r**2 / 8)

    turns = perimeter * np.arange(1, 10**5)
    images = 2 * (between_clouds(np.hypot(distance, turns)) - 1 / turns).sum()
    assert two - 2 * one == pytest.approx(between_clouds(distance) + images, abs=2e-4)
    assert one == pytest.approx(np.sqrt(np.pi / 2), abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("filling", "parent", "other"), [("1/2", 0, 2), ("1/3", 1, 3)])
def test_the_added_energy_is_that_in_a_droplet(filling, parent, other):
    """A droplet keeps its particles, where the infinite cylinder keeps its flux."""
    ground = System("laughlin", filling=filling, perimeter=4.5, p_max=4)
    infinite, droplet = replace(ground, quasiholes=[(0, 1)]), replace(ground, particles=14)
    zero = pmps.energy(infinite, {parent: 1.0}, with_error=True)
    assert abs(zero.value) < zero.error < 1e-4
    cell = int(filling[-1])
    middle = (7 * cell - pmps.info(ground).parameters["root"].index("1")) * 2 * np.pi / 4.5
    energies = [
        pmps.energy(own, {other: 1.0})
        for own in (replace(droplet, quasiholes=[(middle, 1)]), droplet, ground)
    ]
    added = 14 * (energies[0] - energies[1]) - energies[2] / cell
    assert pmps.energy(infinite, {other: 1.0}) == pytest.approx(added, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "kind", "perimeter", "p_max", "charge", "spin", "within"),
    [
        ("laughlin", "1", 14, 8, 1 / 3, 1 / 3, 0.01),
        ("laughlin", "1+1", 15, 10, 2 / 3, 1 / 3, 0.01),
        ("moore-read", "sigma", 15, 7, 1 / 4, 1 / 4, 0.01),
    ],
)
def test_spins_on_the_cylinder(state, kind, perimeter, p_max, charge, spin, within):
    """The spin tests the wave function. The charge is a sum rule, and tests only the integral."""
    system = System(state, perimeter=perimeter, p_max=p_max, quasiholes=[(kind, 0.3, 0)])
    (found,) = pmps.density(system).quasiholes
    assert found["charge"] == pytest.approx(charge, abs=1e-3)
    assert found["spin"] == pytest.approx(spin, abs=within)


def test_the_integrals_on_the_sphere_obey_the_sum_rules_for_charge_and_spin():
    """Any state of this flux and angular momentum has these values."""
    (found,) = pmps.density(System("laughlin", particles=5, quasiholes=[(1.0, 2.0)])).quasiholes
    assert (found["charge"], found["spin"]) == pytest.approx((1 / 3, 1 / 3), abs=1e-9)


def test_close_quasiholes_are_reported_as_one():
    system = System("laughlin", perimeter=9, p_max=5, quasiholes=[(0, 0), (20, 3), (1, 1)])
    pair, single = pmps.density(system).quasiholes
    assert (pair["type"], pair["position"], single["position"]) == ("1 × 1", [0.5, 0.5], [20, 3])
    assert (pair["charge"], single["charge"]) == pytest.approx((2 / 3, 1 / 3), abs=2e-3)


def test_the_infinite_cylinder_is_a_long_droplets_middle():
    spacing, before = 2 * np.pi / 7, 39
    infinite = System("laughlin", perimeter=7, p_max=6, root="100", quasiholes=[(-1, 1), (5, -2)])
    points = [(x + before * spacing, y) for x, y in infinite.quasiholes]
    droplet = replace(infinite, root=None, particles=28, quasiholes=points)
    assert pmps.oes(infinite).xi[:9] == pytest.approx(
        pmps.oes(droplet, cut=before).xi[:9], abs=1e-5
    )
    hops = [
        pmps.expectation(s, [("create", j), ("annihilate", j + 2)])
        for s, j in ((infinite, -1), (droplet, before - 1))
    ]
    assert hops[0] == pytest.approx(hops[1], abs=1e-6) and abs(hops[0]) > 1e-3


def test_overlaps_are_those_of_coherent_states():
    system = System("laughlin", perimeter=14, p_max=8, quasiholes=[(0, 0)])
    moved = replace(system, quasiholes=[(1.5, -2.0)])
    assert pmps.overlap(system, moved) == pytest.approx(np.exp(-6.25 / 12), abs=1e-3)
    assert pmps.overlap(system, replace(system, quasiholes=())) == 0
    pair = System("moore-read", perimeter=8, p_max=4, quasiholes=[(0, 0), (3, 0)])
    assert pmps.overlap(pair, replace(pair, channel="psi")) == 0
    assert pmps.overlap(pair, replace(pair)) == pytest.approx(1)


def test_an_exchange_of_holes_in_the_filled_level():
    """Two free holes at ±w have the overlap sinh(w̄′·w), so the phase is known at any separation."""
    braid = pmps.braid(System("laughlin", filling=1, perimeter=10, p_max=10), separation=2)
    exact = 2 - 1 / np.tanh(1.0)
    assert abs(braid.phase - exact) < braid.error < 0.03 and braid.predicted_phase == [1]


@pytest.mark.slow
def test_exchange_phases_approach_the_theorys_and_differ_when_close():
    scan = pmps.scan("braid", System("laughlin", perimeter=15, p_max=8), separations=[1, 2, 3, 7])
    assert abs(scan.phase[0, 0] - 1 / 3) > 0.2 and abs(scan.phase[-1, 0] - 1 / 3) < 0.02
    assert 0.5 < scan.decay_length < 4
    braid = pmps.braid(
        System("moore-read", perimeter=13, p_max=6, options=NO_RUNGS), separation=6.5
    )
    assert braid.channel.tolist() == ["1", "psi"]
    assert braid.phase == pytest.approx([0, 0.5], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "diagonal"), [("moore-read", 0.5**0.5), ("read-rezayi", 1 / GOLDEN)]
)
def test_braid_matrices_have_the_theorys_f_matrix(state, diagonal):
    """B₂ = F·R·F, so its eigenvectors are F's columns, whatever finite size does to the phases R."""
    braid = pmps.braid(
        System(state, perimeter=11, p_max=3, options=NO_RUNGS), separation=5, count=4
    )
    first, second = braid.braid_matrices
    assert second @ second.conj().T == pytest.approx(np.eye(2), abs=1e-9)
    assert abs(first[0, 1]) < 0.1 and abs(braid.overlap_matrix[0, 1]) < 0.1
    weights = np.abs(np.linalg.eig(second)[1][0])
    assert weights.min() == pytest.approx(diagonal, abs=0.06)


def test_a_holonomy_does_not_depend_on_the_bases_on_the_way():
    """Two of a spin 1's states, turned round the z axis."""
    random, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 400, endpoint=False)
    frame = np.linalg.qr(random.normal(size=(3, 2)))[0]
    spin = np.array([1.0, 0, -1])
    mixings = [np.eye(2), *(random.normal(size=(399, 2, 2)) + 3j * np.eye(2))]
    states = [np.exp(-1j * a * spin)[:, None] * frame @ m for a, m in zip(angles, mixings)]
    found = holonomy(lambda a, b: states[a].conj().T @ states[b], range(400), mixing=True)
    values, vectors = np.linalg.eigh(frame.T @ (spin[:, None] * frame))
    assert found == pytest.approx(vectors * np.exp(2j * np.pi * values) @ vectors.T, abs=1e-3)


def test_the_decay_length_of_a_damped_wave():
    distances = np.arange(2.0, 14.0, 0.5)
    wave = np.exp(-distances / 2.5) * np.cos(1.4 * distances)
    length, error = decay_length(distances, wave, np.full(len(wave), 1e-4))
    assert abs(length - 2.5) < error < 1
    assert decay_length(distances, wave, np.ones(len(wave))) is None


PAIR = System(
    "moore-read", perimeter=6, p_max=3, quasiholes=[(0, 0), ("sigma", 9, 1)], channel="psi"
)
DROPLET = System("laughlin", particles=3, quasiholes=[(1, 2)])
THIN = System("moore-read", perimeter=5, p_max=2)
RESULTS = {
    "density": lambda: pmps.density(PAIR),
    "sphere": lambda: pmps.density(DROPLET),
    "annulus": lambda: pmps.density(replace(DROPLET, geometry="annulus")),
    "oes": lambda: pmps.oes(PAIR),
    "amplitudes": lambda: pmps.amplitudes(DROPLET),
    "expectation": lambda: pmps.expectation(
        PAIR, [("create", 0), ("annihilate", 1)], with_error=True
    ),
    "braid": lambda: pmps.braid(THIN, separation=2),
    "matrices": lambda: pmps.braid(THIN, separation=2, count=4),
    "scan": lambda: pmps.scan("braid", THIN, separations=[1, 2]),
    "info": lambda: pmps.info(PAIR),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS)
def test_results_show_draw_and_come_back_whole(tmp_path, kind):
    result = RESULTS[kind]()
    assert "quasihole" in repr(result)
    axes = result.plot(Figure().add_subplot())
    panels = [own for own in axes.figure.axes if own.axison]
    assert panels and all(
        own.has_data() and own.get_xlabel() and own.get_ylabel() for own in panels
    )
    for ending in ("h5", "csv", "json"):
        result.save(tmp_path / f"a.{ending}")
        assert_same(pmps.load(tmp_path / f"a.{ending}"), result)


@pytest.mark.slow
def test_the_command_line(cli):
    code, out, _ = cli(
        "density laughlin --perimeter 7 --pmax auto --tolerance 1e-4 --quasihole -1,0 --json"
    )
    document = json.loads(out)
    assert code == 0 and len(document["orbitals"]) == len(document["occupations"])
    assert document["quasiholes"][0]["charge"] == pytest.approx(1 / 3, abs=1e-3)
    assert document["occupations_error"] < 1e-4
    pair = "moore-read --perimeter 6 --pmax 3 --quasihole 0,0 --quasihole σ@3,0"
    assert "channel 1 (the other: psi)" in cli(f"oes {pair}")[1]
    assert json.loads(cli(f"overlap {pair} --other-channel psi --json")[1])["overlap"] == 0
    moved = json.loads(cli(f"overlap {pair} --other-quasihole 0,1 --other-quasihole 3,0 --json")[1])
    assert 0.5 < moved["overlap"] < 0.99
    types = json.loads(cli("info moore-read --json")[1])["quasihole_types"]
    assert (types[0]["name"], types[0]["charge"], types[0]["fusion"]["sigma"]) == (
        "sigma",
        "1/4",
        ["1", "psi"],
    )
    (channel,) = json.loads(
        cli("braid moore-read --separation 2 --perimeter 5 --pmax 2 --channel psi --json")[1]
    )["channels"]
    assert channel["name"] == "psi" and channel["phase"] != channel["predicted_phase"] == 0.5
    for command in (
        f"density {pair}",
        "braid laughlin --separation 5",
        "scan braid laughlin --separation 4:5",
    ):
        assert "#SBATCH" in cli(f"job {command}")[1]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("density moore-read --perimeter 8 --quasihole tau@0,0", "sigma (charge 1/4), 1 (charge 1/2)"),
        ("density moore-read --perimeter 8 --quasihole 0,0 --quasihole 3,0 --channel x", "'1', 'psi'"),
        ("density moore-read --perimeter 8 --channel psi", "add --quasihole"),
        ("density moore-read --particles 4 --quasihole 1,0", "add or drop a quasihole"),
        ("density moore-read --particles 4 --quasihole psi@1,0", "--particles 3 or 5"),
        ("density moore-read --particles 4 --quasihole 1,0 --quasihole 2,0 --channel psi", "from '1'"),
        *((f"density laughlin --perimeter 8 --quasihole {bad}", "pair of finite numbers") for bad in ("1", "a,b", "1,2,3", "nan,0", "1@")),
        ("density laughlin --particles 4 --quasihole 4,0", "off the sphere"),
        ("density laughlin --perimeter 8 --quasihole 1e9,0", "off the surface"),
        ("density moore-read --perimeter 8 --quasihole 1,0 --quasihole 1,8", "two non-Abelian"),
        ("density laughlin --perimeter 8" + " --quasihole 0,0" * 13, "at most 12"),
        ("density laughlin --perimeter 8 --quasihole 0,0 --pmax 40", "the largest P_max that fits"),
        ("density superconformal:c=1/3 --perimeter 8 --quasihole 0,0", "1@0,0"),
        ("density laughlin --particles 2 --root 1001 --quasihole 0,0", "drop --root"),
        ("rses laughlin --perimeter 8 --quasihole 0,0", "rses relies on the momentum"),
        ("amplitudes laughlin --particles 3 --quasihole 0,0 --exact", "aren't rational"),
        ("amplitudes laughlin --particles 3 --quasihole 0,0 -o a.vec", "one momentum"),
        ("braid laughlin --separation 12 --perimeter 10", "doesn't fit round"),
        ("braid laughlin --separation 0", "--separation must be"),
        ("braid laughlin --separation 4 --quasiholes 3", "2 or 4"),
        ("braid laughlin --separation 4 --particles 6", "infinite cylinder"),
        ("braid moore-read --separation 4 --sector sigma", "vacuum's family"),
    ],
)  # fmt: skip
def test_bad_input_names_its_cause(cli, command, cause):
    code, out, errors = cli(command)
    assert (code, out) == (2, "") and cause in errors


EVERYTHING = """
    import json, numpy as np, pmps
    from pmps.parallel.launch import launched_rank

    pair = pmps.System("moore-read", perimeter=7, p_max=4, quasiholes=[(0, 1), (5, -1)], channel="psi")
    droplet = pmps.System("read-rezayi", filling="3/2", particles=3, geometry="disk", quasiholes=[(0.2, 0), (1, 1), (0, 2)])
    bosons = pmps.System("laughlin", filling="1/2", perimeter=5, p_max=3, quasiholes=[(0, 0)])
    values = {
        "map": pmps.density(pair).density_map[::9, ::9].ravel(),
        "levels": pmps.oes(pair).xi[:9],
        "amplitudes": pmps.amplitudes(droplet).amplitude.view(float),
        "droplet energy": pmps.energy(droplet),
        "energy": pmps.energy(bosons, {2: 1.0}),
        "phases": pmps.braid(pmps.System("moore-read", perimeter=7, p_max=3), separation=3).phase,
    }
    if launched_rank() == 0:
        print(json.dumps({name: np.asarray(value).tolist() for name, value in values.items()}))
"""


@pytest.mark.mpi
def test_ranks_agree_with_one_process(shell):
    serial, parallel = (shell.script(EVERYTHING, ranks) for ranks in (0, 2))
    assert parallel.returncode == 0, parallel.stderr
    for name, expected in json.loads(serial.stdout).items():
        assert json.loads(parallel.stdout)[name] == pytest.approx(expected, abs=1e-8), name
