"""Result files, and DiagHam's formats."""

import csv
import json
import os
from itertools import combinations, combinations_with_replacement

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paths import DATA
from samples import RESULTS, SMALL, assert_same

import pmps
from pmps import System


@pytest.mark.parametrize("ending", ["h5", "csv", "json"])
@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.sampled
def test_results_come_back_whole(tmp_path, kind, ending):
    result = RESULTS[kind]()
    result.save(tmp_path / f"a.{ending}")
    assert_same(pmps.load(tmp_path / f"a.{ending}"), result)
    assert os.listdir(tmp_path) == [f"a.{ending}"]


@pytest.mark.parametrize(
    "kind", ["spectrum", "amplitudes", "transfer", "density", "correlations", "scan", "info"]
)
def test_stored_files_of_format_1_open(kind):
    first, *others = (
        pmps.load(DATA / f"format1/{kind}.{ending}") for ending in ("h5", "csv", "json")
    )
    for other in others:
        assert_same(other, first)
    assert first.kind == kind and first.parameters["state"] in repr(first)
    if kind == "spectrum":
        assert first.xi == pytest.approx(RESULTS[kind]().xi, abs=1e-7)


def test_hdf5_carries_parameters_and_versions_and_a_newer_one_is_refused(tmp_path):
    result = pmps.oes(SMALL)
    result.save(path := tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        assert (file.attrs["format_version"], file.attrs["version"]) == (1, pmps.__version__)
        assert json.loads(file.attrs["parameters"])["perimeter"] == 7
        assert file.attrs["entropy"] == result.entropy
        file.attrs["format_version"] = 2
    with pytest.raises(pmps.InputError, match="upgrade pmps"):
        pmps.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no pmps result file: it is empty"),
        (b"a,b\n1,2\n", "no pmps result file: it has no line that starts with"),
        (b"{}", "no pmps result file"),
        (b"[1]", "no pmps result file"),
        (b"PK\x03\x04", "a checkpoint"),
        (b'{"kind": "scan"}', "no pmps result file"),
        (
            b'{"format": "pmps result", "format_version": 1, "kind": "scan"}',
            "damaged: the entry 'runs' is missing",
        ),
        (b'{"format": "pmps result", "format_version": 1, "kind": "new"}', "upgrade pmps"),
        (b'{"format": "pmps result",\n', "damaged: line 2"),
        (b"\x89HDF\r\n\x1a\nrubbish", "damaged, for HDF5 says"),
        (b"# pmps result: {", "lost the JSON on line 1"),
        (b"# pmps result format 2 pmps_0_abcd\nxi\n", "damaged: the result's copy on line 1"),
        (b"# pmps result format 3\n", "upgrade pmps"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(pmps.InputError, match=message):
        pmps.load(tmp_path / "a")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pmps.ComputationError, match="No space"):
        pmps.oes(SMALL).save(tmp_path / "a.csv")
    assert os.listdir(tmp_path) == ["a.csv"] and (tmp_path / "a.csv").read_text() == "old"


def test_users_names_stay_text_in_tables_and_plots(tmp_path):
    from matplotlib.figure import Figure

    family = pmps.MinimalModel(3, 4).simple_current_family((1, 1), ("=1+1", "<b>$\\x$"))
    result = pmps.oes(System(pmps.State("<script>$\\x$", "1/2", [family]), perimeter=8, p_max=2))
    result.save(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()[1:]))
    assert rows[0]["field"] == "'=1+1" and pmps.load(tmp_path / "a.csv").field[0] == "=1+1"
    assert "<table>" in result._repr_html_() and "<script>" not in result._repr_html_()
    axes = Figure().add_subplot()
    assert result.plot(axes) is axes and axes.collections
    axes.figure.savefig(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("filling", "choose"), [("1/3", combinations), ("1/2", combinations_with_replacement)]
)
def test_the_binary_vector_is_in_diaghams_order(tmp_path, filling, choose):
    result = pmps.amplitudes(System("laughlin", filling=filling, particles=4))
    result.save(tmp_path / "a.vec")
    size, amplitudes = len(result.configuration[0]), result.as_dict()
    basis = [c for c in choose(range(size - 1, -1, -1), 4) if sum(c) == 2 * (size - 1)]
    data = (tmp_path / "a.vec").read_bytes()
    assert int.from_bytes(data[:4], "little") == len(basis)
    expected = [amplitudes.get("".join(str(c.count(j)) for j in range(size)), 0) for c in basis]
    assert np.frombuffer(data[4:]).tolist() == expected


def test_spectra_in_diaghams_columns(tmp_path):
    """Its FQHESphereMPSEntanglementSpectrum gives these three rows for this droplet."""
    pmps.oes(System("laughlin", particles=6), cut=8).save(tmp_path / "a.ent")
    rows = np.loadtxt(tmp_path / "a.ent")
    for row in (
        [8, 4, 0, 0.11617687211031],
        [8, 3, 1, 0.22076039341483],
        [8, 2, 1, 0.017012549339082],
    ):
        assert np.isclose(rows, row, rtol=1e-11).all(axis=1).any()
    for measure, title in (
        (pmps.oes, "# la na lz shifted_lz lambda"),
        (pmps.rses, "# x Q P lambda"),
    ):
        measure(SMALL).save(tmp_path / "b.ent")
        assert (tmp_path / "b.ent").read_text().startswith(title)
        assert np.loadtxt(tmp_path / "b.ent")[:, -2].sum() == pytest.approx(1)


@given(
    pattern=st.lists(st.integers(0, 3), min_size=2, max_size=12),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # é = 1\n", "\t\n# LzMax=99\n"]),
    equals=st.sampled_from(["=", " = ", "\t=\t"]),
    separator=st.sampled_from([" ", "\t", ",", "", "  ", " \\\n"]),
    case=st.sampled_from([str, str.lower, str.upper]),
    final=st.booleans(),
    random=st.randoms(),
)
def test_root_files_as_people_save_them(
    tmp_path_factory, pattern, encoding, newline, equals, separator, case, final, random
):
    values = {
        "NbrParticles": sum(pattern),
        "LzMax": len(pattern) - 1,
        "ReferenceState": separator.join(map(str, pattern)),
    }
    lines = [f"{case(key)}{equals}{value}" for key, value in values.items()]
    random.shuffle(lines)
    path = tmp_path_factory.getbasetemp() / "root.dat"
    path.write_bytes((newline.join(lines) + newline * final).encode(encoding))
    assert pmps.read_root_file(path) == tuple(pattern)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "NbrParticles=3\nLzMax=3\nReferenceState=1 0 0 1",
            "line 1: NbrParticles is '3'.*should be 2",
        ),
        ("NbrParticles=2\nLzMax=4\nReferenceState=1 0 0 1", "line 2: LzMax.*should be 3"),
        ("NbrParticles=2\nLzMax=3\nReferenceState=1 0 x 1", "line 3: .*no occupation pattern"),
        ("NbrParticles=2\nLzMax=3\nlzmax=4", "line 3: lzmax has another value on line 2"),
        ("NbrParticles=2\nLzMax=3\nReferenceState=1 0\n0 1", "line 4: .*no 'Key=value'"),
        ("NbrParticles=2", "no line for LzMax or ReferenceState"),
        ("#" * 1_000_001, "larger than 1 MB"),
    ],
    ids=range(7),
)
def test_bad_root_files_name_the_line(tmp_path, text, cause):
    (tmp_path / "root.dat").write_text(text)
    with pytest.raises(pmps.InputError, match=cause):
        pmps.read_root_file(tmp_path / "root.dat")


def test_a_root_of_another_filling_names_it(cli, tmp_path):
    (tmp_path / "r.dat").write_text("NbrParticles=4\nLzMax=2\nReferenceState=2 0 2\n")
    for command, filling in (
        ("moore-read --root-file r.dat", "1"),
        ("laughlin --root 10101", "1/2"),
    ):
        code, _, errors = cli(f"amplitudes {command}")
        assert code == 2 and errors.strip().endswith(f"add --filling {filling}")


def test_diaghams_text_vectors(cli, tmp_path):
    for flags, expected in (
        ("", ["1 [3,0]", "-3 [2,1]"]),
        ("--filling 1/2", ["1 [2]", "-2 [1,1]"]),
    ):
        assert cli(f"amplitudes laughlin --particles 2 --exact {flags} -o a.vec.txt")[0] == 0
        assert (tmp_path / "a.vec.txt").read_text().splitlines()[:-1] == expected


def test_diaghams_other_spectra(cli, tmp_path):
    assert cli("rses laughlin --particles 3 --perimeter 9 -o a.rsent")[0] == 0
    assert (tmp_path / "a.rsent").read_text().startswith("# x Q P lambda -ln(lambda)\n")
    assert np.loadtxt(tmp_path / "a.rsent")[:, 3].sum() == pytest.approx(1)
    assert cli("pes laughlin --particles 3 --na 1 -o a.full.parent")[0] == 0
    assert np.loadtxt(tmp_path / "a.full.parent") == pytest.approx(
        np.c_[[1] * 7, range(-6, 7, 2), [1 / 7] * 7]
    )
    assert cli("oes laughlin --particles 3 -o a.parent")[0] == 2
