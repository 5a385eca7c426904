"""Result files after other programs have touched them."""

import csv
import io
import json
import subprocess
import sys
from functools import cache

import h5py
import pytest
from paths import DATA
from samples import RESULTS, assert_same

import pmps

RELEASED_KINDS = ["spectrum", "amplitudes", "transfer", "density", "correlations", "scan", "info"]


@cache
def result_of(kind):
    return RESULTS[kind]()


def as_cells(text, change=lambda cell: cell, **dialect):
    first, *rows = csv.reader(io.StringIO(text))
    csv.writer(output := io.StringIO(), **dialect).writerows(
        [first, *([change(cell) for cell in row] for row in rows)]
    )
    return output.getvalue()


def as_a_spreadsheet(cell):
    try:
        return f"{float(cell):.10G}"
    except ValueError:
        return cell.upper() if cell in ("True", "False") else cell


def with_an_index(text):
    first, titles, *rows = text.splitlines()
    return "\n".join(
        [f",{first}", f",{titles.title()}", *(f"{i},{row}" for i, row in enumerate(rows))]
    )


CHANGES = {
    "cells": as_cells,
    "quoted": lambda text: as_cells(text, quoting=csv.QUOTE_ALL),
    "tabs": lambda text: as_cells(text, delimiter="\t"),
    "decimal commas": lambda text: as_cells(
        text, lambda cell: cell.replace(".", ","), delimiter=";"
    ),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "byte-order mark": lambda text: "\ufeff" + text,
}


@pytest.mark.parametrize(
    "change",
    [*CHANGES.values(), with_an_index, lambda text: as_cells(text, as_a_spreadsheet)],
    ids=[*CHANGES, "index", "rounded"],
)
@pytest.mark.parametrize("kind", RESULTS)
def test_a_resaved_table_loads_as_before(tmp_path, kind, change):
    result_of(kind).save(path := tmp_path / "a.csv")
    path.write_bytes(change(path.read_text()).encode())
    assert_same(pmps.load(path), result_of(kind))


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", RELEASED_KINDS)
def test_so_does_one_of_format_1(tmp_path, kind, change):
    original = DATA / f"format1/{kind}.csv"
    (tmp_path / "a.csv").write_bytes(CHANGES[change](original.read_text()).encode())
    assert_same(pmps.load(tmp_path / "a.csv"), pmps.load(original))


@pytest.mark.parametrize("kind", RELEASED_KINDS)
def test_stored_tables_of_format_2_open(kind):
    assert_same(pmps.load(DATA / f"format2/{kind}.csv"), pmps.load(DATA / f"format1/{kind}.h5"))


@pytest.mark.parametrize("kind", ["spectrum", "amplitudes", "transfer", "scan"])
def test_a_sorted_table_of_format_1_is_refused(tmp_path, kind):
    first, titles, *rows = (DATA / f"format1/{kind}.csv").read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join([first, titles, *rows[::-1]]))
    with pytest.raises(pmps.InputError, match="edited or sorted"):
        pmps.load(tmp_path / "a.csv")


def test_format_1_is_never_misread(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(as_cells((DATA / "format1/scan.csv").read_text(), as_a_spreadsheet))
    assert (
        pmps.load(path).converged.tolist()
        == pmps.load(DATA / "format1/scan.csv").converged.tolist()
    )
    for kind, line in (("amplitudes", 6), ("info", 4)):
        path.write_text(as_cells((DATA / f"format1/{kind}.csv").read_text(), as_a_spreadsheet))
        with pytest.raises(
            pmps.InputError, match=f"on line {line}: a spreadsheet has taken it for a number"
        ):
            pmps.load(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: [*lines[:2], *lines[:1:-1]], "edited or sorted: on line 3"),
        (lambda lines: lines[:-2], "rows, and pmps wrote"),
        (
            lambda lines: [lines[0], lines[1].replace("xi", "energy"), *lines[2:]],
            "no column 'xi' on line 2",
        ),
        (lambda lines: lines[1:], "A program that skips comments"),
    ],
)
def test_an_edited_table_is_refused(tmp_path, edit, message):
    result_of("spectrum").save(path := tmp_path / "a.csv")
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    with pytest.raises(pmps.InputError, match=message):
        pmps.load(path)


def test_a_large_results_first_line_fits_a_spreadsheets_cells(tmp_path):
    result = pmps.amplitudes(pmps.System("laughlin", particles=8, geometry="sphere"))
    result.save(path := tmp_path / "a.csv")
    first, titles, *rows = csv.reader(path.read_text().splitlines())
    assert (
        len(first) > len(titles)
        and max(map(len, first)) < 32767
        and len(rows) == len(result.amplitude)
    )
    assert_same(pmps.load(path), result)


@pytest.mark.parametrize(
    "numbers",
    [
        {"parse_int": float},
        {"parse_float": lambda text: int(float(text)) if text.endswith(".0") else float(text)},
    ],
)
@pytest.mark.parametrize("kind", RESULTS)
def test_json_whose_whole_numbers_changed_their_type(tmp_path, kind, numbers):
    result_of(kind).save(path := tmp_path / "a.json")
    path.write_text(json.dumps(json.loads(path.read_text(), **numbers)))
    assert_same(pmps.load(path), result_of(kind))
    assert repr(pmps.load(path)) == repr(result_of(kind))


def test_hdf5_that_another_program_holds_and_has_added_to(tmp_path):
    result_of("scan").save(path := tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["my_fit/slope"], file["runs/notes"], file.attrs["author"] = 0.5, "text", "someone"
        file.attrs["value"], file["finished"] = 1.0, h5py.ExternalLink("gone.h5", "/")
    hold = "import h5py; file = h5py.File('a.h5', 'r+'); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", hold], cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        try:
            assert_same(pmps.load(path), result_of("scan"))
        finally:
            holder.communicate(b"\n")
