"""Matrix files."""

import gzip
import re
import tracemalloc

import numpy as np
import pytest

from qmcpy_median import ScrambledNet, ScrambledNiederreiter, ScrambledSobol
from qmcpy_median.nets import files, lines

DNET = "# dnet\n# café\n2 # base\n2\n8\n3\n# matrices\n4 2 1\n4 6 5\n"
JOE_KUO = "d s a m_i\n2 1 0 1\n3 2 1 1 3\n4 3 1 1 3 1\n5 3 2 1 1 1\n6 4 1 1 1 3 3\n"
BARE_JOE_KUO = JOE_KUO.removeprefix("d s a m_i\n")
TABLE = "4 2 1\n4 6 5\n"


def read(tmp_path, contents):
    path = tmp_path / "net.txt"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return ScrambledNet(path, randomize=False).gen_mats[0]


@pytest.mark.parametrize(
    ("text", "d", "columns"),
    [(DNET, 2, 3), (JOE_KUO, 6, 32), (TABLE, 2, 3), (BARE_JOE_KUO, 6, 32)],
    ids=["dnet", "joe_kuo", "table", "bare_joe_kuo"],
)
@pytest.mark.parametrize(
    "saved",
    [
        lambda t: t,
        lambda t: t.encode("utf-8-sig"),
        lambda t: t.encode("utf-16"),
        lambda t: t.encode("utf-16-be"),
        lambda t: t.encode("utf-16-le"),
        lambda t: t.encode("utf-32"),
        lambda t: t.encode("cp1252"),
        lambda t: t.replace("\n", "\r\n"),
        lambda t: t.replace("\n", "\r"),
        lambda t: t.replace(" ", "\t"),
        lambda t: "\n" + t.replace("\n", "  \n\n"),
        lambda t: t.rstrip(),
        lambda t: t.replace("\n8\n", "\n3\n"),
        lambda t: t.replace(" ", ","),
        lambda t: t.replace(" ", ", "),
        lambda t: t.replace(" ", ";").replace("\n", ";;\n;;;\n"),
        lambda t: '"# a, b",,\n' + re.sub(r"(\w+)", r'"\1"', t).replace(" ", ","),
        lambda t: re.sub(r"\d+", r"\g<0>.0", t),
        lambda t: re.sub(r"\d+", lambda number: f"{int(number[0]):.18e}", t),
        lambda t: t + "\x1a",
        lambda t: t.rstrip() + "\x1a\x1a\r\n",
        lambda t: gzip.compress(t.encode()),
        lambda t: gzip.compress(t.replace("\n", "\r\n").encode("utf-16")),
        lambda t: "# \x1a" + "long, " * 50_000 + "\n" + t.replace(" ", " " * 200_000, 1),
    ],
)
def test_every_way_of_saving_gives_the_sobol_net(tmp_path, text, d, columns, saved):
    sobol = ScrambledSobol(d, randomize=False).gen_mats[0, :, :columns]
    np.testing.assert_array_equal(read(tmp_path, saved(text)), sobol)


def test_64_digits_deficient_rank_and_both_readings_of_the_size(tmp_path):
    row = [2**64 - 1, 2**63 + 1, 0, 2**63 + 1]
    for size in (4, 16):
        assert read(tmp_path, f"2\n1\n{size}\n64\n{' '.join(map(str, row))}").tolist() == [row]
    assert read(tmp_path, "2\n1\n4\n2\n2 1").shape == (1, 2)
    assert read(tmp_path, "2\n1\n4\n8\n2 1").tolist() == [[2**57, 2**56]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DNET.replace("2 # base", "3"), "line 3: the base is 3"),
        (DNET.replace("4 6 5", "4 6"), "line 9: expected 3 integers"),
        (DNET.replace("4 2 1", "4 2"), "line 8: expected 3 integers"),
        (DNET.replace("4 6 5\n", ""), "line 8: the file ends after 1"),
        (DNET + "1 1 1\n", "line 10"),
        (DNET.replace("6 5", "6 8"), "line 9: 8 does not fit"),
        (DNET.replace("6 5", "6 " + "9" * 5000), "line 9"),
        (DNET.replace("6 5", "6 -5"), "line 9"),
        (DNET.replace("6 5", "6 5.5"), "line 9: 5.5 is not an integer"),
        (DNET.replace("6 5", "6 nan"), "line 9: .* found 'nan'"),
        (DNET.replace("6 5", "6 1e999999999"), "line 9"),
        (DNET.replace("4 6 5", "4,,6,5"), "line 9: .* found ''"),
        (DNET.replace("4 6 5", "4,6 5"), "line 9: .* found '6 5'"),
        (DNET.replace("4 6 5", "\x1a\n4 6 5"), "line 9: a Ctrl-Z"),
        (DNET.replace("4 2 1", "\n" * 100_000 + "4 2"), "line 100008"),
        (gzip.compress(DNET.encode(), mtime=0)[:-6], "gzip data are damaged"),
        (b"\x1f\x8b" + DNET.encode(), "gzip data are damaged"),
        ("4,0;2,0;1,0\n", "line 1: .* found '4,0'"),
        ('"1,024","512"\n', "line 1"),
        ("4 2 1\n4 6\n", "line 2: expected 3 integers.* read as a table"),
        (f"{2**64} 1\n", "line 1: .* does not fit in 64 rows"),
        ("4,2,1\n#DIV/0!,6,5", "line 2: .* found '#DIV/0!'"),
        ("1 " * 65, "line 1: .* at most 64 columns"),
        ("4\n4\n4\n4\n4\n", "line 1: .* must start with a dnet header"),
        ("2 1 0 1\n3 2 1 1 2\n", "line 2: m_2.* read as Joe–Kuo"),
        ("4 3 1 1 3 1\n5 3 2 1 1 1\n", "line 1: expected dimension 2"),
        (DNET.replace("\n2\n", f"\n{10**7}\n"), "line 4 promises"),
        (DNET.replace("\n2\n", f"\n{10**15}\n"), "line 4: the dimension"),
        (DNET.replace("\n2\n", "\n0\n"), "line 4"),
        (DNET.replace("\n8\n", f"\n{10**15}\n"), "line 5"),
        (DNET.replace("\n3\n", "\n65\n"), "line 6"),
        ("2\n2\n", "line 2: the file ends inside the header"),
        ("", "no data"),
        ("d s a m_i\n", "no direction numbers"),
        (JOE_KUO.replace("3 2 1 1 3\n", ""), "line 3: expected dimension 3"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 1 1"), "line 3"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 1 1 2"), "line 3: m_2"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 1 1 5"), "line 3: m_2"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 2 1 3"), "line 3: a = 2"),
        (JOE_KUO.replace("3 2 1 1 3", f"3 {10**15} 1 1 3"), "line 3"),
    ],
    ids=lambda value: ascii(value[-30:]),
)
def test_errors_give_the_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="generating_matrices"):
        ScrambledNet(str(tmp_path / "absent.txt"))


@pytest.mark.parametrize(
    "text",
    [
        "2 1 0 1\n",
        "0,1,2\n128,64,32\n128,192,160\n",
        "0,128,64,32\n1,128,192,160\n",
        "1 2 4\n1 3 5\n",
        "1 0 0\n0 1 0\n0 0 1\n",
    ],
    ids=["both formats", "column labels", "row labels", "reversed digits", "bits"],
)
def test_an_ambiguous_file_is_refused(tmp_path, text):
    with pytest.raises(ValueError, match=r"line 1: .*ambiguous.*start it with a dnet header"):
        read(tmp_path, text)


def test_a_header_settles_an_ambiguous_file(tmp_path):
    assert read(tmp_path, "d s a m_1, m_2\n2 1 0 1\n").shape == (2, 32)
    assert read(tmp_path, "2\n1\n4\n2\n2 1 0 1\n").tolist() == [[2**63, 2**62, 0, 2**62]]


def test_direction_numbers_in_one_cell(tmp_path):
    cells = "\n".join(line.replace(" ", ",", 3) for line in JOE_KUO.splitlines())
    np.testing.assert_array_equal(read(tmp_path, cells), read(tmp_path, JOE_KUO))


@pytest.mark.parametrize("name", ["net.txt", "net.txt.gz"])
@pytest.mark.parametrize("options", [{}, {"fmt": "%d", "delimiter": ","}, {"header": "a net"}])
def test_savetxt_of_an_array_gives_that_array(tmp_path, name, options):
    table = ScrambledNiederreiter(200, randomize=False).gen_mats[0] >> np.uint64(11)
    np.savetxt(tmp_path / name, table, **options)
    np.testing.assert_array_equal(
        ScrambledNet(tmp_path / name, seed=7).gen_mats, ScrambledNet(table, seed=7).gen_mats
    )


@pytest.mark.parametrize(
    ("fmt", "value"),
    [("%.18e", 2**53 + 1), ("%.1f", 2**63 + 1), ("%g", 2**31), ("%.2E", 2**31)],
)
def test_floats_that_lost_digits_are_refused(tmp_path, fmt, value):
    with pytest.raises(ValueError, match=r"line 1: .* may have lost digits.*fmt='%d'"):
        read(tmp_path, f"{fmt % value} 1\n")


@pytest.mark.parametrize("chunk", range(14, 30))
def test_a_line_may_straddle_two_reads(tmp_path, monkeypatch, chunk):
    text = DNET.replace("matrices", "1 2 3 " * 20).replace("\n", "\r\n")
    whole = read(tmp_path, text)
    monkeypatch.setattr(lines, "_CHUNK", chunk)
    np.testing.assert_array_equal(read(tmp_path, text), whole)
    with pytest.raises(ValueError, match="line 10"):
        read(tmp_path, text + "1 1 1")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("start", "filler", "line"),
    [("", "\0", 1), ("", "1 ", 1), ("", "x,y\n", 1), (DNET, "1 1 1\n", 10), (JOE_KUO, "7\n", 7)],
)
def test_a_large_wrong_file_is_refused_in_little_memory(tmp_path, pack, start, filler, line):
    size = 2**24
    path = tmp_path / "large"
    path.write_bytes(pack((start + filler * (size // len(filler))).encode()))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"line {line}:"):
            ScrambledNet(path)
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()


def test_a_long_table_needs_a_header(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_MOST_WITHOUT_HEADER", 2)
    assert len(read(tmp_path, TABLE)) == 2
    with pytest.raises(ValueError, match="line 3: more than 2 matrices need a header"):
        read(tmp_path, TABLE * 2)


def test_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    expected = read(tmp_path, DNET)
    np.testing.assert_array_equal(ScrambledNet("~/net.txt", randomize=False).gen_mats[0], expected)
