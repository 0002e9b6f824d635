"""Matrix files."""

import numpy as np
import pytest

from qmcpy_median import ScrambledNet, ScrambledSobol

DNET = "# dnet\n# café\n2 # base\n2\n8\n3\n# matrices\n4 2 1\n4 6 5\n"
JOE_KUO = "d s a m_i\n2 1 0 1\n3 2 1 1 3\n4 3 1 1 3 1\n5 3 2 1 1 1\n6 4 1 1 1 3 3\n"


def read(tmp_path, contents):
    path = tmp_path / "net.txt"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return ScrambledNet(path, randomize=False).gen_mats[0]


@pytest.mark.parametrize(("text", "d", "columns"), [(DNET, 2, 3), (JOE_KUO, 6, 32)])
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
        (DNET.replace("6 5", "6 5.0"), "line 9"),
        (DNET.replace("\n2\n", f"\n{10**15}\n"), "line 4 promises"),
        (DNET.replace("\n2\n", "\n0\n"), "line 4"),
        (DNET.replace("\n8\n", f"\n{10**15}\n"), "line 5"),
        (DNET.replace("\n3\n", "\n65\n"), "line 6"),
        ("2\n2\n", "line 2: the file ends inside the header"),
        ("", "no data"),
        ("d s a m_i\n", "no direction numbers"),
        (JOE_KUO.replace("d s a m_i\n", ""), "d s a m_i"),
        (JOE_KUO.replace("3 2 1 1 3\n", ""), "line 3: expected dimension 3"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 1 1"), "line 3"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 1 1 2"), "line 3: m_2"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 1 1 5"), "line 3: m_2"),
        (JOE_KUO.replace("3 2 1 1 3", "3 2 2 1 3"), "line 3: a = 2"),
        (JOE_KUO.replace("3 2 1 1 3", f"3 {10**15} 1 1 3"), "line 3"),
    ],
)
def test_errors_give_the_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="generating_matrices"):
        ScrambledNet(str(tmp_path / "absent.txt"))
