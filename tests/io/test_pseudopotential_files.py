import csv
import io

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pmps

ODD = {1: 1.5, 3: 0.25}
ALL = {0: 0.0, 1: 1.5, 2: 0.0, 3: 0.25}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("potentials") / "v.csv"

    def read(text):
        path.write_bytes(text.encode())
        return pmps.read_pseudopotential_file(path)

    return read


def saved_by_numpy(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


@pytest.mark.parametrize("delimiter", [" ", ",", ", ", "\t", ";", " | ", " & ", ":"])
@pytest.mark.parametrize("fmt", ["%.18e", "%g", "%10.4f"])
def test_numpy(read, caplog, delimiter, fmt):
    style, table = {"delimiter": delimiter, "fmt": fmt}, np.array([*ODD.items()])
    assert read(saved_by_numpy(table, **style)) == ODD
    assert read(saved_by_numpy(table, header="V as a function of m", footer="end", **style)) == ODD
    for comments in ("# ", "", "% "):
        header = "N = 12\n" + delimiter.join(["V_m", "m"])
        assert read(saved_by_numpy([[2, 1]], header=header, comments=comments, **style)) == {1: 2}
    assert read(saved_by_numpy([*ALL.values()], **style)) == ALL
    assert read(saved_by_numpy([[*ALL.values()]], **style)) == ALL
    assert read(saved_by_numpy([[*ALL], [*ALL.values()]], **style)) == ALL
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        # pandas
        ",m,V\n0,1,1.5\n1,3,0.25\n",
        "\tm\tV\n0\t1\t1.5\n1\t3\t0.25\n",
        ",Unnamed: 0,m,energy\n0,0,1,1.5\n1,1,3,0.25\n",
        ",0,1\n0,1.0,1.5\n1,3.0,0.25\n",
        "0,1\n1.0,1.5\n3.0,0.25\n",
        ",0\n1,1.5\n3,0.25\n",
        "m,0\n1,1.5\n3,0.25\n",
        ",V\n1,1.5\n3,0.25\n",
        "   m     V\n4  1  1.50\n7  3  0.25\n",
        "   0     1\n0  1  1.50\n1  3  0.25\n",
        "      V  error\nm\n1  1.50    0.1\n3  0.25    0.1\n",
        "m\n1    1.50\n3    0.25\nName: V, dtype: float64\n",
        "|    |   m |    V |\n|---:|----:|-----:|\n|  0 |   1 | 1.5  |\n|  1 |   3 | 0.25 |\n",
        # R
        '"","m","V"\n"1",1,1.5\n"2",3,0.25\n',
        '"";"m";"V"\n"1";1;1,5\n"2";3;0,25\n',
        '"m" "V"\n"1" 1 1.5\n"2" 3 0.25\n',
        # Spreadsheets
        '"m","V"\n"1","1,5"\n"3","0,25"\n',
        "\ufeffsep=;\r\nTable 1;\r\n;\r\nm;V\r\n1;1,5\r\n;\r\n3;2,5E-01\r\n",
        "2024 run, N=12\n\n,V (e²/εℓ),Relative angular momentum\n,1.5,1\n,0.25,3\n",
        'name,m,V_err,V_m,note\na,1,0.1,1.5,"see 1, 2"\nb,3,0.1,0.25\n',
        "name\tm\tV\terror\n\t1\t1,5\t0\nb\t3\t0,25\t0\n",
        "m,1,3\nV,1.5,0.25\n",
        "V1,V3\n1.5,0.25\n",
        # By hand
        "V_1 1.5\nV_3 0.25\n",
        "Pseudopotentials\n1,1.5;\n3\t2.5D-1  # V3\n",
        "x y\n1, 1.5,\n3 \\\n0.25\n",
        "Potential Coulomb\n1 1.5\n3 0.25\n",
        "# V values\n1 1.5\n3 0.25\n",
        "# pseudopotentials, m odd\n1 1.5\n3 0.25\n",
        "# m V for N = 12\n\t1\t1.5\n\t3\t0.25\n",
        "# V m\nm V\n1 1.5\n3 0.25\n",
    ],
)
def test_tables_of_m_and_v(read, caplog, text):
    assert read(text) == ODD and not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        "V\n0\n1,5\n0\n0,25\n",
        '"x"\n0\n1.5\n0\n0.25\n',
        "0,1,2,3\n0.0,1.5,0.0,0.25\n",
        ",0,1,2,3\n0,0.0,1.5,0.0,0.25\n",
        "0,1\n0,0.0\n1,1.5\n2,0.0\n3,0.25\n",
        "Pseudopotentials = 0 1.5 0 0.25\nNbrNBody = 2\nWeights = 0 0 0\n",
    ],
)
def test_lists_from_v0(read, caplog, text):
    assert read(text) == ALL and not caplog.records


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("0,1\n1,1.5\n3,0.25\n", {0: 1} | ODD, "line 1: '0,1' was read as V_0 = 1"),
        ("l 1.5\n3 0.25\n", {3: 0.25}, "line 1: 'l 1.5' was skipped"),
        ("# three-body\n3 0.25\n5 1\n", {3: 0.25, 5: 1}, "line 1: the table was read as two-body"),
        ("1,5\n0,25\n", {1: 5, 0: 25}, "line 1: '1,5' was read as m and V_m"),
    ],
)
def test_a_doubtful_reading_is_named(cli, read, tmp_path, text, values, message):
    assert read(text) == values
    (tmp_path / "v.csv").write_text(text)
    code, _, errors = cli("energy laughlin --particles 3 --interaction-file v.csv")
    assert code == 0 and message in errors


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Pseudopotentials = 1 0\nNbrNBody = 3\nWeights = 0 0 0 5", "line 3: .* n-body term"),
        ("Pseudopotentials = 0 1.5\nV3 = 0.25", "line 2: .* would miss 'v3'"),
        ("NbrNBody = 3\nPseudopotentials = 1 0", "line 1: .* n-body term"),
        ("m,V,three-body\n1,1,2", "line 1: .* would miss 'three-body'"),
        ("m,V_LL0,V_LL1\n1,1,2\n3,1,2", "line 1: each of the columns 'V_LL0' and 'V_LL1'"),
        ("m,error\n1,0.1", "line 1: no column holds V_m"),
        ("0,1,1.5\n1,3,0.25", "line 1: .* more than two columns"),
        (",0,1\n0,1.0,2.0", "line 2: .* more than two columns"),
        (",0,1\n0,5\n1,2", "more than two columns"),
        ('"1",0\n"2",1.5', "line 1: .* numbers of the rows"),
        ("m,1,3\nV,1.5", "line 2: V_3 is missing"),
        ("a,b,c\n0,1,1.5", "line 2: .* more than two columns"),
        ("m,V\n0,1,5\n1,0,25", "line 2: .* doesn't fit the 2 titles"),
        ("0\n1.5\n0.25", "line 1: '0' may be V_0, or the title"),
        ('"","x"\n"1",0\n"2",1.5', "line 2: .* numbers of the rows"),
        ("0\n1,5\n0\n0,25", "line 2: .* decimal comma"),
        ("0.5\n\n1.5\n0.25", "line 2: this empty row"),
        ('V\n""\n1.5\n0.25', "line 2: this empty row"),
        ("0.5\t1\t\t0.2", "line 1: V_2 is missing"),
        ("m,V\n1,\n3,0.25", "line 2: V_1 is missing"),
        ("m,V\n1,nan\n3,0.25", "line 2: 'nan' is no finite number"),
        ("m,V\nl,1.5\n3,0.25", "line 2: a table's row"),
        ("m\tV\n1\t1,250", "line 2: '1,250' may have a decimal mark"),
        ("m;V\n1;1.250\n3;0,5", "line 2: '1.250' may have a decimal mark"),
        ("V,m\n#DIV/0!,1\n0.25,3", "line 2: '#DIV/0!' is no number"),
        ("V\tm\n1.5\t\n0.25\t", "line 2: .* only one holds numbers"),
        ("1,\n3,", "line 1: .* only one holds numbers"),
        ("0.5x\n1.5\n0.25", "line 1: '0.5x' is no finite number"),
        ("?,1.5\n3,0.25", "line 1: a table's row"),
        ("1 1.5\n3", "line 2: V_3 is missing"),
        ("m,V\n", "holds no pseudopotentials"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(pmps.InputError, match=message):
        read(text)


@settings(deadline=None)
@given(
    st.dictionaries(st.integers(0, 99), st.floats(-99, 99), min_size=1, max_size=5),
    st.permutations(["m", "V", "", "error"]),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(".,"),
)
@example({0: 0.0}, ["m", "V", "error", ""], "\t", csv.QUOTE_MINIMAL, ".")
def test_titles_count_in_any_dialect(read, values, titles, delimiter, quoting, mark):
    writer = csv.DictWriter(text := io.StringIO(), titles, delimiter=delimiter, quoting=quoting)
    writer.writeheader()
    for index, (m, value) in enumerate(values.items()):
        writer.writerow({"m": m, "V": f"{value:.17e}".replace(".", mark), "": index, "error": 2})
    assert read(text.getvalue()) == values


@settings(deadline=None)
@given(st.lists(st.sampled_from([*'013,;\t\n\n "#=\\mV', "0.5", "V1"]), max_size=16).map("".join))
def test_any_text_is_read_or_refused(read, text):
    try:
        assert read(text)
    except pmps.InputError as error:
        assert "v.csv" in str(error) and "\n" not in str(error)
