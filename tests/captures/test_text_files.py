import io

import numpy as np
import pytest

import fdisac_torch as fd
from tests.captures.samples import COVARIANCE, PAIRS, SNAPSHOTS, assert_reads

UNIT = 1 / 16
VALUES, PARTS = SNAPSHOTS * UNIT, PAIRS.reshape(96, 12) * UNIT
PART_NAMES = [f"ant{index}_{part}" for index in range(6) for part in ("re", "im")]


def table(rows, delimiter=",", header=None):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in ([header] if header else []) + list(rows))


def by_numpy(values, **options):
    text = io.StringIO()
    np.savetxt(text, values, **options)
    return text.getvalue()


CELLS = [[f"{each.real}{each.imag:+}i" for each in row] for row in VALUES]
MATLAB = table(CELLS)
TEXTS = {
    "numpy": by_numpy(VALUES),
    "numpy with commas and a header": by_numpy(VALUES, delimiter=",", header="a,b,c,d,e,f", footer="2 targets"),
    "numpy parts": by_numpy(PARTS, delimiter=","),
    "numpy parts with a header": by_numpy(PARTS, header=" ".join(PART_NAMES)),
    "matlab": MATLAB,
    "matlab display": table(
        [[f"{z.real} {'+-'[bool(z.imag < 0)]} {abs(z.imag)}i" for z in row] for row in VALUES], "   "
    ),
    "transposed": table(zip(*CELLS, strict=True)),
    "tabs": table(CELLS, "\t"),
    "semicolons and decimal commas": table(CELLS, ";").replace(".", ","),
    "parts with decimal commas": table(PARTS, ";", PART_NAMES).replace(".", ","),
    "quoted decimal commas": table([[f'"{each}"'.replace(".", ",") for each in row] for row in PARTS], ",", PART_NAMES),
    "spaces and decimal commas": table(PARTS, " ").replace(".", ","),
    "title and blank lines": "sep=,\nRun 7, roof\nrate,1000\n\n,,,,,\n"
    + MATLAB.replace("\n", "\n\n")
    + "End of export\n",
    "trailing delimiters": MATLAB.replace("\n", ",,\n"),
    "windows": MATLAB.replace("\n", "\r\n"),
    "unicode minus": MATLAB.replace("-", "−"),
    "pandas": table([[index, *row] for index, row in enumerate(VALUES)], ",", ["", *range(6)]),
    "pandas without an index": table(VALUES, ",", list(range(6))),
    "pandas parts": table([[index, *row] for index, row in enumerate(PARTS)], ",", ["", *range(12)]),
    "a time column": table([[0.1 * i**1.1, *row] for i, row in enumerate(PARTS)], ",", ["time (s)", *PART_NAMES]),
    "a date column": table([["2026-01-05 10:00", *row] for row in CELLS]),
    "q before i": table(PAIRS[..., ::-1].reshape(96, 12) * UNIT, ",", [f"{p}{i}" for i in range(6) for p in "QI"]),
    "named halves": table(
        np.hstack([VALUES.real, VALUES.imag]), ",", [f"Ch{i}{p}" for p in ("Real", "Imag") for i in range(6)]
    ),
    "named rows": table([[name, *row] for name, row in zip(PART_NAMES, PARTS.T, strict=True)]),
}


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "capture.csv").write_bytes(text.encode(encoding))
        return tmp_path / "capture.csv"

    return write


@pytest.mark.filterwarnings("error", "ignore:.*taken as pairs")
@pytest.mark.parametrize("form", TEXTS)
def test_every_way_to_write_a_table_reads_alike(written, form):
    assert_reads(written(TEXTS[form]), UNIT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "Meßreihe 20°\n"])
def test_encodings(written, encoding, title):
    assert_reads(written(title + MATLAB, encoding), UNIT)


def test_antennas_are_ordered_by_their_names(written):
    with pytest.warns(UserWarning, match="order of their numbers"):
        assert_reads(written(table(PARTS[:, ::-1], ",", PART_NAMES[::-1])), UNIT)


def test_a_reference_antenna_of_phase_zero_is_kept(written):
    turned = VALUES * np.sign(VALUES[:, :1]).conj()
    turned[:, 0] = abs(VALUES[:, 0])
    assert_reads(written(by_numpy(turned)), UNIT, antenna_axis=1)


def test_a_covariance_with_five_digits(written):
    text = table([[f"{z.real:.5g}{z.imag:+.5g}i" for z in row] for row in COVARIANCE])
    assert_reads(written(text), tolerance=1e-4, num_snapshots=96)


def test_one_snapshot_as_two_columns(written):
    found = fd.read_capture(written(table(PAIRS[0], ",", ["real", "imag"])))
    np.testing.assert_allclose(found.covariance, np.outer(SNAPSHOTS[0], SNAPSHOTS[0].conj()))


def test_a_comma_that_may_group_thousands_needs_the_flag(written):
    path = written(table([[f"{each:,.0f}" for each in row] for row in PAIRS.reshape(96, 12)], ";", PART_NAMES))
    with pytest.raises(ValueError, match="--decimal"):
        fd.read_capture(path)
    assert_reads(path, decimal="point")


def with_cell(row, column, text):
    cells = [list(each) for each in CELLS]
    cells[row][column] = text
    return table(cells)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_cell(0, 2, "oops"), "line 1, column 3: 'oops' is not a number"),
        (with_cell(40, 5, ""), "line 41, column 6: the value is missing"),
        (with_cell(9, 0, "NaN"), "line 10 has a NaN"),
        (with_cell(9, 0, "#N/A"), "line 10, column 1"),
        (table([[f"({-each})" if each < 0 else each for each in row] for row in PARTS]), r"'\(.*is not a number"),
        (table([[*row[:2], "", *row[3:]] for row in CELLS], ",", [f"ant{i}" for i in range(6)]), "column 3: the value"),
        (MATLAB + "1+2i,3", "line 97, column 3: the value is missing"),
        (table([[20 + row % 3, *CELLS[row]] for row in range(96)]), "column number 1 is neither"),
        (
            table([[t, n, *PAIRS[t, n]] for t in range(9) for n in range(6)], ",", ["t", "antenna", "re", "im"]),
            "column 't'",
        ),
        (table(PARTS, ",", [f"{part}{index}" for index in range(6) for part in ("mag", "phase")]), "magnitudes"),
        ("only,some\nwords,here\n", "no table of numbers"),
    ],
    ids=lambda each: each[:20],
)
def test_a_damaged_table_is_never_misread(written, text, message):
    with pytest.raises(ValueError, match=message):
        fd.read_capture(written(text))
