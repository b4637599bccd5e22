import numpy as np
import pytest
from support import OHMIC, SPIN_BOSON, THREE_LEVELS

import hpcheat
from hpcheat.config import reading
from hpcheat.config.settings import tables

TABLE = [[0.5, 0.25], [1, 1.5], [2, 0.125]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.25\n1,1.5\n2,0.125",
        "0.5, 0.25\r\n1, 1.5\r\n2, 1.25E-01\r\n",
        "Sample 3, run 2\nω;J\n0,5;0,25\n;\n1;1,5;\n2;0,125\n",
        "# comment\nw\tJ(w)\n0.5\t0.25\n\n1\t1.5  # peak\n2\t0.125\n",
        "0,5\t0,25\n1\t1,5\n2\t0,125\n",
        "  0.5   0.25\n  1.0   1.5\n  2.0   0.125\n",
        "0.5 \t0.25\n1 1.5\n2\t0.125\n",
        '"w","J"\n"0,5","0,25"\n"1","1,5"\n"2","0,125"\n',
        "w,J,remark\n0.5,0.25,checked once more\n1,1.5,\n2,0.125,ok\n",
        "5.0D-01 2.5D-01\n1.0d0 1.5D+00\n0.2D+01 0.125\n",
        ",omega,J\n0,0.5,0.25\n1,1,1.5\n2,2,0.125\n",
        ",a,b\n7,0.5,0.25\n3,1,1.5\n9,2,0.125\n",
        ",0,1\n0,0.5,0.25\n1,1,1.5\n2,2,0.125\n",
        "\ta\tb\n0\t0.5\t0.25\n1\t1\t1.5\n2\t2\t0.125\n",
        "   a    b\n0  0.5  0.25\n1  1  1.5\n2  2  0.125\n",
        "J(w),w\n0.25,0.5\n1.5,1\n0.125,2\n",
        "# J (meV)  omega (meV)\n0.25 0.5\n1.5 1\n0.125 2\n",
        "# J table\n0.5 0.25\n1 1.5\n2 0.125\n",
        "error;J;Frequency [THz]\n0,1;0,25;0,5\n0,1;1,5;1\n0,1;0,125;2\n",
        "2024 phonon data\n0.5 0.25\n1 1.5\n2 0.125\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "j.csv").write_bytes(text.encode(encoding))
    assert tables.spectrum("j.csv", tmp_path, None).array.tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n2 x\n", ":2: a value is 'x'"),
        ("w J\n1 n/a\n2 3\n", ":2: a value is 'n/a'"),
        ("1 2\n2\n", ":2: "),
        ("1;1.234,5\n2;3\n", "ambiguous"),
        ("O.5 1\n1 2\n", ":1: a value is 'O.5'"),
        ("w,J\n", "no rows"),
        ("w,J\nn/a,1\n1,2\n", ":2: 'n/a' is not a number"),
        ("1,2\n#DIV/0!,1\n3,4\n", ":2: a value is"),
        ("J(w)/w,x\n1,2\n3,4\n", "Put the frequency first"),
        ("w,J\n1,2\n2,-0.5\n", "J = -0.5 in .*j.csv:3"),
        ("0,0.1\n1,2\n", r"J\(0\) = 0.1 in .*j.csv:1"),
        ("1,2\n2,5\n1,4\n", "j.csv:1 and .*j.csv:3"),
        ("0,1,2\n1,3,4\n2,5,6\n", "has 3 columns.*columns:"),
        ("w,J,J\n1,3,4\n2,5,6\n", "has 3 columns"),
    ],
)
def test_a_bad_table_names_its_line(tmp_path, text, message):
    (tmp_path / "j.csv").write_text(text)
    with pytest.raises(hpcheat.InputError, match=message):
        hpcheat.bath(table=tmp_path / "j.csv", temperature=1)


@pytest.mark.parametrize("name", ["h.npy", "h.txt"])
def test_complex_matrices_from_files(tmp_path, name):
    (np.save if name == "h.npy" else np.savetxt)(tmp_path / name, np.array(THREE_LEVELS))
    found = reading.read(SPIN_BOSON | {"system": {"hamiltonian": tmp_path / name}}).study
    assert found.point(0).model.hamiltonian.tolist() == THREE_LEVELS


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "j.npy", np.array([{}], object))
    with pytest.raises(hpcheat.InputError, match="not a small array of numbers"):
        hpcheat.bath(table=tmp_path / "j.npy", temperature=OHMIC["temperature"])


@pytest.mark.parametrize("columns", [[4, 2], ["x", "B"]])
def test_the_user_chooses_the_columns_of_a_wider_table(tmp_path, columns):
    (tmp_path / "j.csv").write_text("a,b,remark,x\n9,0.25,ok,0.5\n9,1.5,ok,1\n9,0.125,ok,2\n")
    assert tables.spectrum("j.csv", tmp_path, tables.columns(columns)).array.tolist() == TABLE
    with pytest.raises(hpcheat.InputError, match=r"has no column y\. Its columns are a, b, x"):
        hpcheat.bath(table=tmp_path / "j.csv", columns=["y", "b"], temperature=1)


def test_noise_around_zero_is_zero():
    noisy, clean = ([[0, first], [1, 0.3], [2, last]] for first, last in ((1e-9, -1e-12), (0, 0)))
    assert hpcheat.bath(table=noisy, temperature=1) == hpcheat.bath(table=clean, temperature=1)


@pytest.mark.parametrize("text", [",0,1\n0,1,2\n1,2,3\n", "0,1\n1,2\n2,3\n", ",a,b\n0,1,2\n1,2,3\n"])
def test_a_matrix_from_pandas(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    found = reading.read(SPIN_BOSON | {"system": {"hamiltonian": tmp_path / "h.csv"}}).study
    assert found.point(0).model.hamiltonian.tolist() == [[1, 2], [2, 3]]
