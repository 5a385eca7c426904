"""What a release offered keeps working: names, arguments, flags, JSON keys and pickles."""

import dataclasses
import json
import pickle

import interface
import numpy as np
import pytest
from paths import DATA
from samples import assert_same

import pmps

FIRST, LATEST = DATA / "format1", DATA / "1adec2f"
RELEASES = {own.name: json.loads((own / "interface.json").read_text()) for own in (FIRST, LATEST)}


def every(part):
    return [(release, item) for release, offered in RELEASES.items() for item in offered[part]]


def assert_same_calls_work(old, new):
    positional = [parameter for parameter in old if "KEYWORD_ONLY" not in parameter]
    assert [name for name, *_ in new[: len(positional)]] == [name for name, *_ in positional]
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        new_kind, new_default = now.pop(name)
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, new_default)
    assert all(default is not None for _, default in now.values())


@pytest.fixture(scope="module")
def names():
    return interface.names()


@pytest.mark.parametrize(("release", "name"), every("names"))
def test_released_names(names, release, name):
    old, new = RELEASES[release]["names"][name], names[name]
    assert_same_calls_work(old["parameters"] or [], new["parameters"] or [])
    for part in ("fields", "bases", "members"):
        assert set(old.get(part, ())) <= set(new.get(part, ()))
    for member, parameters in old.get("members", {}).items():
        assert_same_calls_work(parameters or [], new["members"][member] or [])


def test_released_flags():
    assert {flag for _, flag in every("flags")} <= set(interface.flags())


@pytest.mark.parametrize("command", RELEASES[LATEST.name]["json"])
def test_released_json_keys(cli, command):
    keys = {key for own in RELEASES.values() for key in own["json"].get(command, ())}
    keys -= {key for key in keys if key.startswith("/PETSc's")}  # only where PETSc is installed
    keys -= {"/run/too_small"}  # only while an error is large
    code, out, _ = cli(interface.with_json_flag(command))
    assert code == 0 and keys <= interface.keys(json.loads(out))


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((FIRST / "samples.pickle").read_bytes())


@pytest.mark.parametrize(
    "kind", ["spectrum", "amplitudes", "transfer", "density", "correlations", "scan", "info"]
)
def test_released_pickles_show_draw_and_save(pickled, tmp_path, kind):
    from matplotlib.figure import Figure

    result = pickled[kind]
    assert result.kind == kind and "laughlin" in repr(result)
    assert result.plot(Figure().add_subplot()).has_data()
    for ending in ("h5", "csv", "json"):
        result.save(tmp_path / f"a.{ending}")
        assert_same(pmps.load(tmp_path / f"a.{ending}"), result)
    assert_same(dataclasses.replace(result), result)


def test_released_pickles_hold_their_numbers(pickled):
    system = pmps.System("laughlin", perimeter=7, p_max=3)
    assert pickled["spectrum"].xi == pytest.approx(pmps.oes(system).xi, abs=1e-7)
    values = np.concatenate(list(pickled["canonical_form"].compress(1e-9).schmidt[0].values()))
    assert -np.log(values.max() ** 2) == pytest.approx(pickled["spectrum"].xi[0], abs=1e-8)
    assert pmps.oes(pickled["system"]).entropy == pytest.approx(
        pmps.oes(pmps.System("moore-read", perimeter=7, p_max=3)).entropy, abs=1e-12
    )


@pytest.fixture(scope="module")
def latest():
    return pickle.loads((LATEST / "samples.pickle").read_bytes())


@pytest.mark.parametrize("stem", sorted(path.stem for path in LATEST.glob("*.h5")))
def test_the_latest_releases_files_and_pickles_open_whole(latest, tmp_path, stem):
    from matplotlib.figure import Figure

    result = latest[stem.replace("_", " ")]
    assert result.parameters["state"] in repr(result)
    axes = result.plot(Figure().add_subplot())
    assert any(own.has_data() for own in axes.figure.axes)
    for ending in ("h5", "csv", "json"):
        assert_same(pmps.load(LATEST / f"{stem}.{ending}"), result)
    result.save(tmp_path / "again.h5")
    assert_same(pmps.load(tmp_path / "again.h5"), result)


def test_the_latest_releases_pickled_systems_compute(latest):
    for system, spectrum in (("with quasiholes", "quasihole"), ("on the torus", "torus")):
        found = pmps.oes(latest[f"system {system}"])
        assert found.entropy == pytest.approx(latest[f"{spectrum} spectrum"].entropy, abs=1e-9)
    labels = latest["canonical_form of two species"].compress(1e-9).schmidt[1]
    assert {label.spin for label in labels} == {-0.5, 0.5}
