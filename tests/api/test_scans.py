"""A scan's points are the single commands' results, whatever it runs over."""

import json
import pickle
import signal
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from samples import assert_same

import pmps
from pmps import Options, System
from pmps.api.commands.scan import SCANNED
from pmps.api.resolve import model_of
from pmps.api.scan_axes import numeric_arguments
from pmps.api.series import _Draft
from pmps.api.small_points import Prices, rounds
from pmps.cli.arguments import COMMANDS
from pmps.flag_values import arrangements, fraction_range
from pmps.io.file_checkpoint import FileCheckpoint
from pmps.methods.remembered import Remembered
from pmps.parallel.ranks import Ranks
from pmps.results.quantities import quantities

THIN = System("laughlin", perimeter=5, p_max=2)
DISK = System("laughlin", particles=3, geometry="disk")
TORUS = System("laughlin", particles=2, geometry="torus")
MOVING = [[(0, 0), (distance, 0)] for distance in (1.0, 2.5)]
HOP = [("create", 0), ("annihilate", 1)]

# The command, the system, what it runs over, and the command's own arguments.
SCANS = {
    "particles": ("energy", System("mr"), {"particles": [2, 4, 6], "thickness": [0, 1]}, {}),
    "at one level": ("oes", System("laughlin", perimeter=6, p_max=2), {"particles": [4, 5, 6]}, {}),
    "droplet's shape": ("density", System("laughlin", particles=4), {"perimeter": [5, 6]}, {}),
    "cut": ("oes", System("laughlin", particles=4), {"cut": [3, 4], "p_max": [2, 9]}, {}),
    "beyond exact": ("rses", DISK, {"p_max": [3, 5]}, {"method": "mps"}),
    "na": ("pes", System("laughlin"), {"particles": [3, 4], "na": [1, 2]}, {}),
    "cutoff": ("oes", replace(THIN, p_max=4), {"cutoff": [1e-3, 1e-9], "perimeter": [5, 7]}, {}),
    "one cutoff": ("energy", replace(THIN, cutoff=1e-9), {"gate_distance": [1, 2]}, {}),
    "cut droplets": ("oes", System("laughlin", p_max=3), {"particles": [4, 5], "cutoff": [1e-3, 1e-9]}, {}),
    "filling": ("oes", THIN, {"filling": ["1/3", "1/2"], "perimeter": [5, 6]}, {}),
    "torus": ("energy", TORUS, {"aspect_ratio": [0.8, 1], "angle": [0.4, 0.5], "flux": [0, 0.3]}, {}),
    "transfer": ("transfer", replace(THIN, p_max=3), {"momentum_difference": [0, 1]}, {}),
    "correlations": ("correlations", THIN, {"perimeter": [4, 5]}, {}),
    "dispersion": ("dispersion", System("laughlin"), {"particles": [3, 4]}, {}),
    "pinned": ("density", THIN, {"quasiholes": MOVING}, {}),
    "pinned droplet": ("energy", DISK, {"quasiholes": MOVING, "particles": [2, 3]}, {}),
    "complex": ("expectation", DISK, {"quasiholes": [[(1, 0)], [(1, 1)]]}, {"operators": HOP}),
    "braid": ("braid", THIN, {"separation": [1, 2], "p_max": [1, 2]}, {}),
    "spin": ("oes", System("halperin:m=3,n=2", particles=4), {"sz": [0, 1]}, {}),
    "no rungs": ("energy", replace(THIN, options=Options(skip_rungs=True)), {"p_max": [1, 2]}, {}),
}  # fmt: skip


def cases(quick=()):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in SCANS]


def scanned(name, **options):
    command, system, over, own = SCANS[name]
    system = replace(system, options=replace(system.options, **options))
    return pmps.scan(command, system, over=over, **own)


def single(command, system, setting, own):
    kind = SCANNED[command]
    changes = {name: value for name, value in setting.items() if hasattr(system, name)}
    own = own | {name: value for name, value in setting.items() if name not in changes}
    own |= {"with_error": True} if hasattr(kind, "with_error") else {}
    function = getattr(pmps, "transfer_matrix" if command == "transfer" else command)
    return function(replace(system, **changes), **own)


def assert_are_the_single_results(scan, command, system, over, own):
    settings = [dict(zip(over, values)) for values in product(*over.values())]
    expected = [single(command, system, setting, own) for setting in settings]
    assert len(scan.runs) == len(expected)
    for setting, result in zip(settings, expected):
        here = np.array([run.parameters == result.parameters for run in scan.runs])
        for name in setting.keys() & scan.over.keys() - {"filling"}:
            here &= scan.over[name] == setting[name]
        (index,) = np.flatnonzero(here)
        assert type(scan.runs[index]) is type(result)
        assert scan.value[index] == pytest.approx(quantities(result)[0].value, abs=1e-9)
        for key, _, value, error, _ in quantities(result):
            values, errors = scan.quantities[key]
            assert values[index] == pytest.approx(value, abs=1e-9)
            wanted = np.nan if error is None else error
            assert errors[index] == pytest.approx(wanted, rel=0.05, abs=1e-8, nan_ok=True)


@pytest.mark.parametrize("name", cases(quick=["at one level"]))
def test_each_point_is_the_single_commands_result(name):
    assert_are_the_single_results(scanned(name), *SCANS[name])


RANGES = {
    "particles": [2, 3, 4],
    "perimeter": [4.0, 5.0, 6.0],
    "p_max": [1, 2, 3],
    "filling": ["1/2", "1/3"],
    "quasiholes": [[(0.5, 0)], [(1, 1)]],
}


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(["oes", "density"]), st.sets(st.sampled_from(list(RANGES)), min_size=1, max_size=3), st.data())  # fmt: skip
def test_any_combination_of_arguments(command, names, data):
    over = {
        name: data.draw(st.lists(st.sampled_from(RANGES[name]), min_size=1, max_size=2, unique_by=str))
        for name in sorted(names)
    }  # fmt: skip
    scan = pmps.scan(command, THIN, over=over)
    assert_are_the_single_results(scan, command, THIN, over, {})


@pytest.mark.parametrize("name", cases(quick=["cut"]))
def test_a_scan_shows_draws_and_comes_back_whole(tmp_path, name):
    scan = scanned(name)
    for ending in ("h5", "csv", "json"):
        scan.save(path := tmp_path / f"a.{ending}")
        assert_same(loaded := pmps.load(path), scan)
        assert repr(loaded) == repr(scan) and "None" not in repr(scan)
    assert_same(pickle.loads(pickle.dumps(scan)), scan)
    titles = (tmp_path / "a.csv").read_text().splitlines()[1].split(",")
    assert {*scan.over, "value", "error"} <= set(titles)
    axes = scan.plot(Figure().add_subplot())
    assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()


@pytest.mark.slow
@pytest.mark.parametrize("name", SCANS)
def test_a_scan_resumes_after_many_stops(tmp_path, monkeypatch, name):
    def stop_at_every_third_write(self, *arguments, real=FileCheckpoint.save):
        writes.append(arguments[0])
        if len(writes) % 3 == 0:
            signal.raise_signal(signal.SIGUSR1)
        real(self, *arguments)

    expected, writes = scanned(name), []
    monkeypatch.setattr(FileCheckpoint, "save", stop_at_every_third_write)
    for _ in range(300):
        try:
            found = scanned(name, checkpoint=tmp_path / "c", checkpoint_every=0)
            break
        except pmps.Interrupted:
            continue
    monkeypatch.setattr("pmps.api.series.measure", None)
    for scan in (found, scanned(name, checkpoint=tmp_path / "c")):
        assert scan.value == pytest.approx(expected.value, abs=1e-9)
        assert list(map(type, scan.runs)) == list(map(type, expected.runs))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["at one level", "filling", "pinned", "complex", "cutoff"])
def test_points_never_get_each_others_unfinished_entries(tmp_path, monkeypatch, name):
    """A point that isn't converged leaves its sweeps in the checkpoint."""
    monkeypatch.setattr(FileCheckpoint, "forget", lambda *_: None)
    kept = scanned(name, checkpoint=tmp_path / "c", checkpoint_every=0)
    assert kept.value == pytest.approx(scanned(name).value, abs=1e-9)


def test_neighbours_share_their_matrix_elements_and_their_level(caplog):
    with caplog.at_level("INFO", "pmps"):
        pmps.scan("oes", replace(THIN, particles=4), over={"perimeter": [5, 6, 7]})
    assert caplog.text.count("building the matrix elements") == 1
    caplog.clear()
    with caplog.at_level("INFO", "pmps"):
        pmps.scan("oes", System("laughlin", p_max="auto"), perimeters=[6, 6.1])
    assert caplog.text.count("P_max = 0:") == 1


def test_counts_that_the_state_lacks_are_left_out_with_the_reason():
    scan = pmps.scan("oes", System("mr"), over={"particles": range(2, 6)})
    assert scan.over["particles"].tolist() == scan.parameters["particles"] == [2, 4]
    assert "particles 3, 5: left out, since" in scan.warnings[0]
    with pytest.raises(pmps.InputError, match="no densest droplet of 3"):
        pmps.scan("oes", System("mr"), over={"particles": [3, 5]})


@pytest.mark.parametrize(
    ("command", "arguments", "cause"),
    [
        ("amplitudes", {}, "no one number"),
        ("topology", {}, "already runs over"),
        ("entropy", {}, "must be one of"),
        ("oes", {"over": {"thickness": [1]}}, "can't run over 'thickness'; take any of"),
        ("oes", {"over": [1, 2]}, "must map"),
        ("oes", {"over": {"cutoff": []}}, "cutoff is empty"),
        ("oes", {"over": {"p_max": ["auto"]}}, "whole number"),
        ("oes", {"thickness": 1}, "another command"),
        ("oes", {"over": {"perimeter": [5]}, "perimeters": [6]}, "drop one"),
        ("energy", {"over": {"thickness": [0, 1]}, "thickness": 2}, "can't be fixed too"),
        ("expectation", {}, "needs operators"),
        ("density", {"over": {"quasiholes": [[(0, 0)], []]}}, "same number"),
        ("oes", {"over": {"angle": [0.4, 0.5]}}, "for the torus"),
        ("transfer", {"over": {"particles": [2, 3]}}, "transfer is for the infinite"),
        ("pes", {"over": {"particles": [4, 3]}, "na": 3}, "with particles=3: na must"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(monkeypatch, command, arguments, cause):
    monkeypatch.setattr("pmps.api.series.measure", None)
    with pytest.raises(pmps.InputError, match=cause):
        pmps.scan(command, THIN, **arguments)


@pytest.mark.slow
def test_the_largest_droplet_is_refused_first(monkeypatch):
    monkeypatch.setattr("pmps.api.series.measure", None)
    with pytest.raises(pmps.TooLargeError):
        pmps.scan("oes", System("laughlin", p_max=60), over={"particles": [3, 60]})


@pytest.mark.slow
def test_complex_values_and_unknown_errors_are_shown():
    scan = scanned("complex")
    assert scan.imag[1] == complex(scan.runs[1]).imag and abs(scan.imag[1]) > 1e-3
    assert "imaginary part" in repr(scan) and "real part" in repr(scan)
    unjudged = scanned("no rungs")
    assert np.isnan(unjudged.error).all() and "exact" not in repr(unjudged)
    for own, text in ((scan, "imaginary part"), (unjudged, "error unknown")):
        assert text in own.plot(Figure().add_subplot()).get_legend_handles_labels()[1]
    assert "whole group" in " ".join(scanned("pinned").warnings)


@pytest.mark.slow
def test_the_second_state_of_an_overlap(cli):
    def values(words):
        code, out, errors = cli(f"{words} --geometry disk --json")
        assert code == 0, errors
        document = json.loads(out)
        return [own["overlap"] for own in document.get("runs", [document])]

    for fixed, flag, points, whole in (
        ("jack:r=6 superconformal:c=1", "--particles", ["2", "4"], "2,4"),
        ("laughlin --particles 4 --other-pmax 1", "--pmax", ["1", "2"], "1:2"),
        ("laughlin --particles 3 --other-quasihole 0,0", "--quasihole", ["0,0", "1,0"], "0:1,0"),
        ("laughlin --particles 3", "--quasihole", ["0,0", "1,0"], "0:1,0"),
    ):
        singles = [values(f"overlap {fixed} {flag} {own}")[0] for own in points]
        assert values(f"scan overlap {fixed} {flag} {whole}") == pytest.approx(singles)


@pytest.mark.slow
def test_ranges_on_the_command_line(cli):
    def document(words):
        code, out, errors = cli(f"scan {words} --json")
        assert code == 0, errors
        return json.loads(out)

    pair = "--particles 3 --geometry disk --quasihole 0,0 --quasihole -2:-1:0.5,0"
    found = document(f"energy laughlin {pair} --thickness 1")["runs"]
    assert [own["at"] for own in found] == [{"quasihole_2_x": x} for x in (-2, -1.5, -1)]
    system = replace(DISK, quasiholes=[(0, 0), (-1, 0)])
    assert found[-1]["value"] == pytest.approx(pmps.energy(system, thickness=1))
    cutoffs = document("oes laughlin --perimeter 5 --pmax 3 --cutoff 1e-8,1e-4")["runs"]
    assert [own["parameters"]["cutoff"] for own in cutoffs] == [1e-4, 1e-8]
    assert document("dispersion laughlin --particles 3:4")["parameters"]["command"] == "dispersion"
    for words, cause in (
        ("scan info laughlin", "no one number"),
        ("scan expectation laughlin", "in Python"),
        ("scan oes laughlin --particles 2.5:4", "no whole number"),
        ("scan oes laughlin --particles 3 --quasihole 2:1,0", "backward"),
        ("scan oes laughlin --particles 3:4 --renyi 2", "unrecognized"),
    ):
        code, _, errors = cli(words)
        assert code == 2 and cause in errors
    for name in SCANNED.keys() & COMMANDS.keys() - {"braid"}:
        assert cli(cli(f"scan {name} --help")[1].split("example:\n  pmps ")[1].strip())[0] == 0


def test_every_number_of_a_system_and_of_a_command_can_be_scanned():
    assert set(numeric_arguments(SCANNED["energy"])) == {
        *[
            "filling",
            "perimeter",
            "p_max",
            "particles",
            "cutoff",
            "quasiholes",
            "aspect_ratio",
            "angle",
            "flux",
            "sz",
        ],
        *["landau_level", "thickness", "gate_distance", "layer_distance"],
    }
    assert fraction_range("1/3,0:1:0.5") == ["1/3", "0", "1/2", "1"]
    assert arrangements(["0,0", "psi@2:3,1"]) == [["0,0", "psi@2,1"], ["0,0", "psi@3,1"]]


@given(st.lists(st.sampled_from([0.1, 1.0, 5.0, np.inf]), min_size=1), st.integers(1, 5))
def test_rounds_keep_the_order_and_never_take_longer(alone, ranks):
    prices = [Prices(own, 0.05 + min(own, 100) / ranks) for own in alone]
    found = list(rounds(prices, ranks))
    assert [index for own in found for index in own] == list(range(len(prices)))
    for own in (own for own in found if len(own) != 1):
        assert 1 < len(own) <= ranks
        assert max(alone[i] for i in own) <= sum(prices[i].together for i in own)


def test_a_lone_ranks_result_holds_only_if_one_process_would_reach_its_level():
    def draft(start, cutoff=None, **reached):
        result = pmps.Estimate(value=0, parameters=reached)
        return _Draft(start and replace(model, p_max=start, cutoff=cutoff), result)

    model = model_of(THIN).at(5)
    assert draft(5, p_max=9).holds_for(model) and draft(None, p_max=5).holds_for(model)
    assert not draft(3, p_max=4).holds_for(model) and not draft(6, p_max=6).holds_for(model)
    assert not draft(3, 1e-9, p_max=6).holds_for(model) and not _Draft().holds_for(None)


@pytest.mark.slow
def test_a_job_prices_every_point(cli):
    def job(words, ranks=1):
        code, out, errors = cli(f"job --json --ranks {ranks} {words}")
        assert code == 0, errors
        return json.loads(out)

    droplets = "energy laughlin --pmax 16 --particles"
    whole, parts = job(f"scan {droplets} 14:18:2"), [job(f"{droplets} {n}") for n in (14, 16, 18)]
    assert whole["minutes"] - 10 == pytest.approx(sum(own["minutes"] - 10 for own in parts), abs=3)
    assert whole["megabytes_per_node"] == parts[-1]["megabytes_per_node"] and whole["minutes"] > 20
    many = "scan oes laughlin --pmax 3 --perimeter 5:10:0.001"
    alone, dealt = (job(many, ranks)["minutes"] - 10 for ranks in (1, 8))
    assert dealt == pytest.approx(alone / 8, abs=1) and alone > 30
    assert job(f"{many} --solver slepc", 8)["minutes"] - 10 > alone / 2


def test_the_numbers_that_are_followed_in_a_density():
    def followed(occupations, **parameters):
        arrays = {"occupations": np.array(occupations), "position": [], "density": []}
        return quantities(pmps.Density(**arrays, truncated=False, parameters=parameters))[0].value

    assert followed([0.1, 0.7, 0.2], particles=None) == pytest.approx(0.3)
    assert followed([1, 0.2, 0.4, 0.4], particles=2, geometry="disk") == pytest.approx(0.3)


def test_another_droplet_gets_the_blocks_but_no_solution():
    first = Remembered()
    basis = first.basis("key", Ranks(), lambda: "blocks")
    basis.solution("sweep", lambda _: 1)
    inherited = first.for_another().basis("key", Ranks(), None)
    assert inherited.blocks == "blocks" and inherited.found("sweep") is None
