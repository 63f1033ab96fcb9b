"""Tables as people save them give the numbers of the clean file, or a message with the cause."""

import csv
import gzip
import io
import os
from datetime import date
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from coreset_nb.data import datasets, delimited, formats
from coreset_nb.data.columns import Roles
from coreset_nb.data.layout import MAX_COLUMNS, MAX_LINE, Dialect, Reading
from coreset_nb.data.tables import open_table

NAMES = ["day", "größe", "price", "city", "y"]
NUMBERS = np.array([[i + 0.25, 1500 * i - 4000.5, (-1) ** i * i / 8] for i in range(12)])
ROWS = [
    [f"2011-01-{i + 1:02}", str(a), str(b), ["Zürich", "Paris, TX", ""][i % 3], str(c)]
    for i, (a, b, c) in enumerate(NUMBERS)
]


def text(rows=ROWS, names=NAMES, number=str, day=str, **dialect):
    out = io.StringIO()
    body = [
        [day(d), number(float(a)), number(float(b)), s, number(float(c))] for d, a, b, s, c in rows
    ]
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(
        ([names] if names else []) + body
    )
    return out.getvalue()


def german(value, thousands="."):
    return f"{value:,}".translate({ord(","): thousands, ord("."): ","})


@pytest.fixture
def read(tmp_path):
    """Read a path, text or bytes; return the numbers, the rows as text, and the notices."""

    def read(content, target=None, weight=None, columns=(), ignore=(), **options):
        path, notes = content, []
        if not isinstance(content, Path):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        roles = Roles(target, weight, columns, ignore)
        with open_table(path, roles, Reading(**options, notify=notes.append)) as table:
            chunks = list(table.chunks())
            parts = [c.X if c.y is None else np.column_stack([c.X, c.y]) for c in chunks]
            weights = [np.ones(len(c.X)) if c.weights is None else c.weights for c in chunks]
            odd = table.rows(np.arange(1, table.n_rows, 2)) if table.n_rows > 1 else None
        return SimpleNamespace(
            numbers=np.concatenate(parts),
            weights=np.concatenate(weights),
            names=table.columns.feature_names,
            odd_rows=odd and odd.to_pydict(),
            notes="\n".join(notes),
        )

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks of a few lines, so that a small file has a "row after a million"."""
    monkeypatch.setattr(delimited, "MAX_LINE", 256)
    monkeypatch.setattr(formats, "_BLOCK_CELLS", 64)


FORMS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "utf-32": text().encode("utf-32"),
    "cp1252": text().encode("cp1252"),
    "gzip": gzip.compress(text().encode()),
    "semicolons": text(delimiter=";"),
    "bars": text(delimiter="|"),
    "declared separator": "sep=:\n" + text(delimiter=":"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "padded": text(delimiter=";", quoting=csv.QUOTE_ALL).replace(";", ", "),
    "windows line ends": text(lineterminator="\r\n"),
    "old mac line ends": text(lineterminator="\r"),
    "no last line end": text().rstrip(),
    "dotted dates": text(day=lambda d: f"{int(d[-2:])}.01.2011"),
    "slashed dates": text(day=lambda d: f"{d[-2:]}/01/2011"),
    "short dates": text(day=lambda d: f"1/{int(d[-2:])}/11"),
    "decimal commas": text(number=lambda v: german(v, ""), delimiter=";"),
    "quoted decimal commas": text(number=lambda v: german(v, "")),
    "thousands commas": text(number="{:,}".format),
    "thousands points": text(number=german, delimiter=";"),
    "thousands spaces": text(number=lambda v: german(v, "\u202f"), delimiter="\t"),
    "brackets": text(number=lambda v: f"({-v})" if v < 0 else f"+{v}"),
    "typographic minus": text(number=lambda v: f" {v} ".replace("-", "−")),
    "title": "Sales, 2011\n\n" + text(),
    "padded title": "Sales,,,,\nRows,12,,,\n,,,,\n" + text(),
    "blank rows": text().replace("\n", "\n\n,,,,\n  \n"),
    "trailing separators": text(lineterminator=",\n"),
    "trailing separators below the header": ",".join(NAMES)
    + "\n"
    + text(names=None, lineterminator=",\n"),
    "untidy names": text(names=[" Day", "GRÖSSE ", "price", "city", " Y "]),
}


@pytest.mark.parametrize("blocks", ["one", "many"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_numbers(read, form, blocks, request):
    if blocks == "many":
        request.getfixturevalue("small_blocks")
    table = read(FORMS[form], target="y")
    np.testing.assert_array_equal(table.numbers, NUMBERS)
    assert table.odd_rows["city"] == [row[3] for row in ROWS[1::2]]
    assert [float(cell) for cell in table.odd_rows["price"]] == NUMBERS[1::2, 1].tolist()
    assert "left out of the fit: 'city'" in table.notes


@pytest.mark.parametrize(
    ("content", "options", "numbers"),
    [
        (text(names=None), {}, NUMBERS),
        ("x\n1\n\n2.5\n", {}, [[1], [2.5]]),
        ("a,b\n1,2", {}, [[1, 2]]),
        ("  1.5   2e3\n-10.0   4\n", {}, [[1.5, 2000], [-10, 4]]),
        ("1,5 2,5\n3,5 4,5\n", {}, [[1.5, 2.5], [3.5, 4.5]]),
        ("1,5;2,5\n3,5;4,5\n", {}, [[1.5, 2.5], [3.5, 4.5]]),
        ("a,b\n1.234,2\n5.678,3\n", {}, [[1.234, 2], [5.678, 3]]),
        ('a,b\n"1,00,000",1\n"12,34,567",2\n', {}, [[100_000, 1], [1_234_567, 2]]),
        ("a,b,y\n1,2,3\n4,6,8\n", {"columns": ["y", "a"], "target": "y"}, [[1, 3], [4, 8]]),
        (",a\n0,5\n1,7\n", {}, [[5], [7]]),
        ("a,ok\n1,True\n2,false\n3, TRUE\n", {}, [[1, 1], [2, 0], [3, 1]]),
        ("zip,a\n02139,1\n94305,2\n", {}, [[1], [2]]),
        ("zip,a\n02139,1\n94305,2\n", {"columns": ["ZIP"]}, [[2139], [94305]]),
        ("hour,a\n07,1\n12,2\n", {}, [[7, 1], [12, 2]]),
        ('s,a\n5" nail,1\n7" nail,2\n', {}, [[1], [2]]),
        ("a,A\n1,2\n3,5\n", {"columns": ["A"]}, [[2], [5]]),
        ("a,a,b\n1,2,3\n4,6,8\n", {"columns": ["a_2", "a_1"]}, [[2, 1], [6, 4]]),
        ("# note\n" * 300 + "a;b\n1;2\n", {"skip_rows": 300}, [[1, 2]]),
        ("ж,b\n1,2\n".encode("cp1251"), {"encoding": "cp1251", "columns": ["ж"]}, [[1]]),
    ],
)
def test_small_tables(read, content, options, numbers):
    np.testing.assert_array_equal(read(content, **options).numbers, numbers)


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,"])
def test_the_shortcut_agrees_with_csv_and_float_or_gives_up(delimiter, mark):
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(4000):
        table = rng.integers(-(10**15), 10**15, (2, 3)) // 10 ** rng.integers(16, size=(2, 3))
        letters = list("".join(delimiter.join(map(str, row)) + "\n" for row in table))
        for place in rng.integers(len(letters), size=2):
            letters.insert(place, rng.choice([*mark * 8, *'0-e ,;"\r\n']))
        content = "".join(letters)
        found = delimited.plain_numbers(content.encode(), Dialect(delimiter), mark, 3, [2, 0])
        if found is not None:
            rows = csv.reader(
                io.StringIO(content.replace(mark, "."), newline=""), delimiter=delimiter
            )
            assert found.T.tolist() == [[float(c), float(a)] for a, _, c in rows]
            accepted += 1
    assert 1000 < accepted < 3500


TOTALS = "a,b\n1,2\n2,4\n3,1\n4,5\n10,12\n\n"


@pytest.mark.parametrize(
    ("content", "message", "options", "numbers"),
    [
        ("a;b\n1.234;2\n", "--decimal", {"decimal": ","}, [[1234, 2]]),
        ("a;b\n1.234;2\n", "--decimal", {"decimal": "."}, [[1.234, 2]]),
        ('a,b\n"1,234",2\n', "--decimal", {"decimal": "."}, [[1234, 2]]),
        ("0,1\n5,7\n", "--header or --no-header", {"header": True}, [[5, 7]]),
        ("0,1\n5,7\n", "--header or --no-header", {"header": False}, [[0, 1], [5, 7]]),
        ("town,2010,2020\nYork,5,7\n", "--header", {"header": True}, [[5, 7]]),
        ("x\n1,5\n2,5\n", "--delimiter", {"delimiter": ";"}, [[1.5], [2.5]]),
        ("My data\n1,5\n2,7\n", "--skip-rows 1", {"skip_rows": 1}, [[1, 5], [2, 7]]),
        ("date,a\n40544,1\n40545,2\n", "--ignore", {"ignore": ["date"]}, [[1], [2]]),
        ("p,a\n$5,1\n$7.50,2\n", "unit.*--ignore", {"ignore": ["p"]}, [[1], [2]]),
        (TOTALS, "--totals", {"totals": True}, [[1, 2], [2, 4], [3, 1], [4, 5]]),
        (TOTALS, "--totals", {"totals": False}, [[1, 2], [2, 4], [3, 1], [4, 5], [10, 12]]),
        ("s,a\nx,1\ny,3\nMean,2\n", "--totals", {"totals": True}, [[1], [3]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    read, content, message, options, numbers
):
    with pytest.raises(ValueError, match=message):
        read(content)
    np.testing.assert_array_equal(read(content, **options).numbers, numbers)


REFUSED = {
    "the file is empty": "",
    "no data rows": "a,b\n",
    "no numeric column": "a,b\nx,y\nz,w\n",
    r"line 2 \(row 0\), column 'a': the value is missing": "a,b\n,1\n,2\n3,4\n",
    r"line 2 \(row 0\), column 'a': 'pending' is not": "a,b\npending,1\npending,2\n3,4\n",
    r"line 2 \(row 0\), column 'a': '1 kg' is not": "a,b\n1 kg,2 cm\n1,2\n3,4\n",
    r"line 4 \(row 1\), column 'b': '1e999' is not": "a,b\n1,2\n\n3,1e999\n",
    r"line 3 \(row 1\), column 'b': '2,5' is not": "a;b\n1.5;2.5\n3.5;2,5\n",
    r"line 3 \(row 1\) has 4 cell": "a,b,note\n1,2,\n1,2,5,\n3,4,x\n",
    r"line 4 \(row 2\) has 1 cell": "a,b\n1,2\n3,4\n5",
    "line 3 opens a quote": 's,a\nx,1\n"y,2\nz,3\n',
    "line 2 opens a quote": 's,a\n"x,1\ny,2\n"z,3\n',
    "line 3 is not valid utf-8": "s,a\nééé,1\n".encode() + b"\xe9,2\n",
    "truncated or damaged": gzip.compress(text().encode())[:-12],
    "this is JSON": '[{"a": 1, "b": 2}, {"a": 3, "b": 4}]',
    "not a CSV": bytes(range(256)) * 4,
    "old or encrypted workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    f"the limit is {MAX_COLUMNS:,}": ("1," * MAX_COLUMNS + "1\n") * 2,
    "line 2 is longer than the limit": "s,a\n" + "x" * MAX_LINE + ",1\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_its_cause(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"target": "z"}, "--target: 'z' is not a column; the columns are 'a_1', 'a_2', 's'"),
        ({"target": "a"}, "'a' is not a column"),
        ({"target": "s"}, "'s' is not numeric"),
        ({"target": "w", "weight": "w"}, "named twice"),
        ({"weight": "w"}, r"line 3 \(row 1\), column 'w': the weight is negative"),
    ],
)
def test_bad_roles(read, roles, message):
    with pytest.raises(ValueError, match=message):
        read("a,a,s,w\n1,2,x,1\n3,4,y,-1\n", **roles)


@pytest.mark.usefixtures("small_blocks")
class TestLateSurprises:
    @pytest.mark.parametrize("late", [",2.5", ";2.5", ";2,5", ',"2,5"'])
    def test_integers_that_turn_into_decimals(self, read, late):
        table = read(("a,b\n" + "1,7\n" * 900).replace(",", late[0]) + f"1{late}\n")
        assert table.numbers[:, 1].tolist() == [7] * 900 + [2.5]

    def test_a_late_ambiguous_mark(self, read):
        with pytest.raises(ValueError, match="'2,500' could separate"):
            read("a,b\n" + "1,7\n" * 900 + '1,"2,500"\n')

    def test_a_late_word(self, read):
        with pytest.raises(ValueError, match=r"line 1802 \(row 900\), column 'b': 'seven'"):
            read("a,b\r\n" + "1,7\r\n\r\n" * 900 + "1,seven\r\n1,7\r\n")

    @pytest.mark.parametrize("filler", ["", "NA", "pending"])
    def test_a_column_whose_numbers_start_late(self, read, filler):
        content = "a,b\n" + f"1,{filler}\n" * 900 + "2,3.5\n4,5\n"
        with pytest.raises(ValueError, match=r"line 2 \(row 0\), column 'b'"):
            read(content)
        table = read(content, drop_invalid=True)
        assert table.numbers[table.weights > 0].tolist() == [[2, 3.5], [4, 5]]

    def test_dropped_rows_keep_their_numbers(self, read):
        lines = {0: "0,oops,x", 301: "301,1", 502: "502,,x", 699: "699,1,x,x"}
        body = (
            lines.get(i, f'{i},1,"two\nlines"') + "\n" * (1 + (i % 50 == 0)) for i in range(700)
        )
        table = read("i,a,s\n" + "".join(body), drop_invalid=True)
        assert np.flatnonzero(table.weights == 0).tolist() == list(lines)
        kept = np.flatnonzero(table.weights)
        np.testing.assert_array_equal(table.numbers[kept, 0], kept)
        assert table.odd_rows["i"] == [None if i in lines else str(i) for i in range(1, 700, 2)]
        assert "dropped 4 of 700 rows; the first: line 2 (row 0)" in table.notes

    def test_parquet_keeps_its_types(self, read, tmp_path):
        columns = {
            "int": pa.array(range(100), pa.int8()),
            "money": [Decimal(i) / 10 for i in range(100)],
            "flag": [i % 2 == 0 for i in range(100)],
            "late": [None] * 99 + [1.0],
            "kind": pa.array(["007", "x", "y", "z"] * 25).dictionary_encode(),
            "day": [date(2011, 1, 1)] * 100,
            "list": [[1, 2]] * 100,
            "__index_level_0__": range(100),
        }
        pq.write_table(pa.table(columns), path := tmp_path / "t.parquet", row_group_size=30)
        with pytest.raises(ValueError, match="row 0, column 'late': the value is missing"):
            read(path)
        table = read(path, ignore=["late"])
        assert table.numbers.tolist() == [[i, i / 10, i % 2 == 0] for i in range(100)]
        assert table.odd_rows["day"] == [date(2011, 1, 1)] * 50
        with pytest.raises(ValueError, match="truncated or damaged"):
            read(path.read_bytes()[:-20])

    @pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2", "u1"])
    @pytest.mark.parametrize("order", "CF")
    def test_npy(self, read, tmp_path, dtype, order):
        array = np.arange(240).reshape(80, 3)
        np.save(path := tmp_path / "t.npy", array.astype(dtype, order))
        table = read(path)
        np.testing.assert_array_equal(table.numbers, array)
        assert table.odd_rows["x2"] == array[1::2, 2].tolist()


def test_npy_records_and_refusals(read, tmp_path):
    path = tmp_path / "t.npy"
    np.save(path, np.array([(1, "x", 2.5), (3, "y", 4.5)], [("a", "i4"), ("s", "U1"), ("b", "f8")]))
    assert read(path).numbers.tolist() == [[1, 2.5], [3, 4.5]]
    with pytest.raises(ValueError, match="truncated"):
        read(path.read_bytes()[:-4])
    for array, message in [
        (np.array([[{}, 1]]), "Python objects"),
        (np.ones((2, 2, 2)), "not a real table"),
        (np.ones((2, 2), complex), "not a real table"),
        (np.ones((0, 2)), "no data rows"),
        (np.array([[1, 2], [3, np.inf]]), "row 1, column 'x1'"),
    ]:
        np.save(path, array)
        with pytest.raises(ValueError, match=message):
            read(path)


def test_workbooks(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Report"],
        [],
        ["a", "b", "zip", "day"],
        [1.234, "2.500", "02139", date(2011, 1, 2)],
    ]:
        sheet.append([None, *row])
    sheet.append([None, 5.678, 3, "94305"])
    book.create_sheet("Other").append([7, 9])
    book.save(path := tmp_path / "t.xlsx")

    table = read(path)
    assert table.numbers.tolist() == [[1.234, 2.5], [5.678, 3]] and "sheet 'Data'" in table.notes
    assert read(path, decimal=",").numbers.tolist() == [[1.234, 2500], [5.678, 3]]
    assert read(path, sheet="Other").numbers.tolist() == [[7, 9]]
    with pytest.raises(ValueError, match="--sheet 'Nope' is not one of"):
        read(path, sheet="Nope")
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(path.read_bytes()[:-100])
    sheet["B5"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match=r"line 5 \(row 1\), column 'a': '#DIV/0!'"):
        read(path)


def test_a_file_that_changes_between_the_passes(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n1,2\n3,5\n")
    with open_table(path, Roles(), Reading()) as table:
        list(table.chunks())
        path.write_text("a,b\n1,2\n")
        with pytest.raises(ValueError, match="changed while"):
            table.rows(np.array([1]))


@pytest.mark.skipif("CORESET_NB_DATA" not in os.environ, reason="the paper's data is not here")
@pytest.mark.parametrize(
    ("file", "load", "ignore"),
    [("hour.csv", datasets.load_bike, ["instant"]), ("CASP.csv", datasets.load_protein, [])],
)
def test_the_papers_files(read, file, load, ignore):
    path, expected = Path(os.environ["CORESET_NB_DATA"]) / file, load(download=False)
    saved = pd.read_csv(path).to_csv(sep=";", decimal=",", index=False).encode("utf-16")
    for content in (path, saved):
        np.testing.assert_allclose(read(content, ignore=ignore).numbers, expected, rtol=1e-15)
