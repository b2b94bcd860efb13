import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq import text
from daq.text_table import Table
from firmware_protocol.errors import DataWarning, InputError

VALUES = [[1, 0.5, -1250.25], [2, 22.5, 3e-5]]
SPELLINGS = {
    "plain": "n,x,y\n1,0.5,-1250.25\n2,22.5,3e-5\n",
    "windows": "N,X,Y\r\n1,0.5,-1250.25\r\n\r\n2,22.5,3E-05\r\n\x1a",
    "wide": "n,x,y\n-,-,-\n１,０．５,-1250.25\n2,22.5,3e-5\n",
    "old mac": "n,x,y\r1,0.5,-1250.25\r2,22.5,3e-5",
    "german": "sep=;\nMessung März;;\n;;\nn;x;y\n1;0,5;-1.250,25\n2;22,5;0,00003\n;;\n",
    "quoted": '"n","x","y"\n"1","0,5","−1 250,25"\n"2","22,5","3e-5"\n',
    "aligned": "Run 7 of 2024\n#  n  x [mm]  y [mm]\n   1   .5  -1250.25\n% note\n 2 +22.5  3D-5\n",
    "padded": "n\tx\ty\t\n-\tmm\tmm\t\n1\t0.5\t-1,250.25\t\nn\tx\ty\t\n2\t22.5\t3e-5\t\n",
}


@pytest.fixture
def table(tmp_path):
    def make(content, encoding="utf-8", **options):
        (tmp_path / "table.txt").write_bytes(content.encode(encoding, errors="replace"))
        return Table(tmp_path / "table.txt", **options)

    return make


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_table_reads_the_same_however_it_is_spelled(table, name):
    found = table(SPELLINGS[name])
    assert found.titles == ["n", "x", "y"]
    assert found.real_columns([0, 1, 2]).tolist() == VALUES
    assert (found.units[1] == "mm") == (name in ("aligned", "padded"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding(table, encoding):
    found = table(SPELLINGS["german"], encoding)
    assert found.real_columns([0, 1, 2]).tolist() == VALUES
    assert "März" in text.read_text(found.path)


def test_one_column_with_decimal_commas_is_not_two(table):
    assert table("angle\n0,0\n22,5\n").real_columns([0]).tolist() == [[0], [22.5]]
    assert table("x,y\n0,0\n22,5\n").real_columns([0, 1]).tolist() == [[0, 0], [22, 5]]


def test_missing_and_complex_values(table):
    found = table("1,,N/A,2\n1+2i,(3-4j),5,6\n")
    rows = [found.numbers(row) for row in found.rows()]
    np.testing.assert_array_equal(rows, [[1, np.nan, np.nan, 2], [1 + 2j, 3 - 4j, 5, 6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\t1,234\n2\t999\n", r"line 1, column 2: '1,234' could mean 1.234 or 1234"),
        ("1;0,5\n2;0,7\n3;0.25\n", r"line 3, column 2: '0.25' has another decimal sign"),
        ("1,2\n3,4o\n5,6\n", r"line 2, column 2: '4o' is not a number"),
        ("1,2,3\n3,4\n5,6,7\n", r"line 2: '3,4' has 2 values"),
        ("1,2,3\n5,6,7\n3,4", r"line 3: '3,4' has 2 values"),
        ("1,2\nlost link\n5,6\n", r"line 2: 'lost link' is not a row"),
        ("#DIV/0!,2\n3,4\n", r"line 1, column 1: '#DIV/0!' is not a number"),
        ("only words\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content).real_columns([0, 1])


@pytest.mark.parametrize("end", ["7", "7,8,", "7,8,9e"])
def test_a_log_may_be_cut_off(table, end):
    with pytest.warns(DataWarning, match="cut off: line 3"):
        assert len(list(table(f"1,2,3\n4,5,6\n{end}", may_be_cut=True).rows())) == 2


def test_a_line_has_a_limit(table, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE", 50)
    with pytest.raises(InputError, match="line 2: longer than 50"):
        table("1,2\n" + "3," * 40)


@given(st.text('0123456789,.;\t \n\n"e-#x[]', max_size=60))
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        try:
            found = Table(path)
            assert all(len(found.numbers(row)) == found.width for row in found.rows())
        except InputError as error:
            assert "any.txt" in str(error)  # noqa: PT017 (either outcome is right)
