"""Files as other programs write them, and the results that `fit` writes for every row."""

import errno
import json
import os
import signal
import subprocess
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_cli import run

from coreset_nb import Coreset, RobustRegressor
from coreset_nb.data import delimited, formats

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": rng.normal(size=200).round(4), "b": rng.integers(0, 3, 200)})
TABLE["y"] = (1 + 2 * TABLE.a - TABLE.b + rng.standard_t(2, 200)).round(4)
MODEL = RobustRegressor().fit(TABLE[["a", "b"]], TABLE.y)
CSV = TABLE.to_csv(index=False)
COMMAND = [sys.executable, "-c", "from coreset_nb.cli import main; main()"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def both(arguments, output="out.csv", names=("a", "b")):
    """`fit` gives the clean table's model, and `reduce` its rows. Return the notices."""
    fit = run(f"fit {arguments} --json -o all-{output}")
    expected = dict(zip(names, MODEL.coef_, strict=True))
    assert json.loads(fit.stdout)["coefficients"] == pytest.approx(expected, 1e-6)
    assert "wrote 200 of 200 rows" in run(f"reduce {arguments} -o {output}").stdout
    return fit.stderr


def refusal(arguments):
    errors = {run(f"{c} {arguments} -o out.csv", 1).stderr for c in ("fit", "reduce")}
    assert len(errors) == 1 and len((error := errors.pop()).splitlines()) == 1
    assert not os.path.exists("out.csv")
    return error


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_header_as_numpy_writes_it(delimiter):
    np.savetxt("in.txt", TABLE, delimiter=delimiter, header=delimiter.join(TABLE))
    both("in.txt --target y")
    both("in.txt --target y --columns '# a,b'")


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize(
    "comments",
    [
        "Measured on Monday,by Ann,and Bo,too|@",
        "by,Ann,Lee|@",
        "run,7,12||@",
        "@|m,m,s",
        "@|by,Ann",
    ],
)
def test_the_comment_that_fits_the_columns_is_the_header(delimiter, comments):
    header = comments.replace("@", "a,b,y").replace(",", delimiter).replace("|", "\n")
    np.savetxt("in.txt", TABLE, delimiter=delimiter, header=header)
    both("in.txt --target y")


def test_comments_above_a_header_or_with_none():
    Path("in.txt").write_text("# by Ann Lee\n#and some more words\n" + CSV.replace(",", " "))
    both("in.txt --target y")
    Path("in.txt").write_text("# by Ann\n# " + CSV.replace("\n", "\nm,m,s\n", 1))
    assert "looks like units" in both("in.txt --target y")
    np.savetxt("in.txt", TABLE, header="my first set of data")
    both("in.txt --target x2", names=("x0", "x1"))
    for name in ("#", "#id"):
        TABLE.set_axis([*(f"#{i}" for i in range(9)), *"x" * 191]).to_csv(
            "in.csv", index_label=name
        )
        both("in.csv --target y")


def test_merged_cells_fill_their_range(monkeypatch):
    monkeypatch.setattr(formats, "MAX_LINE", 50)  # the scan's pieces then end inside tags
    index = pd.MultiIndex.from_product([range(40), list("vwxyz")], names=["a", "shop"])
    table = TABLE[["b", "y"]].set_axis(index)
    with pd.ExcelWriter("in.xlsx", engine="openpyxl") as writer:
        table.to_excel(writer, sheet_name="s", startrow=1)
        writer.sheets["s"]["A1"] = "A title across the table"
        writer.sheets["s"].merge_cells("A1:D1")
    run("fit in.xlsx --target y -o out.csv")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv").iloc[:, :4], table.reset_index())


@pytest.mark.parametrize("source", ["in.csv", "in.xlsx"])
@pytest.mark.parametrize("tops", [("size", "size", "price"), ("one", "two", "three")])
@pytest.mark.parametrize("index", [None, "id"])
def test_a_header_of_two_rows_as_pandas_writes_it(source, tops, index):
    table = TABLE.set_axis(pd.MultiIndex.from_arrays([tops, list(TABLE)]), axis=1)
    table.index = pd.Index([f"r{i}" for i in range(200)], name=index) if index else table.index
    table.to_csv(source) if source == "in.csv" else table.to_excel(source)
    names = [f"{tops[0]} / a", f"{tops[1]} / b"]
    assert "into one header" in both(f"{source} --target y", names=names)
    assert list(read("out.csv"))[:3] == [index or "Unnamed: 0", *names]


def test_a_header_of_two_rows_as_people_type_it():
    book = openpyxl.Workbook()
    for row in [["size", None, "y"], ["a", "b"], *TABLE.to_numpy().tolist()]:
        book.active.append(row)
    book.active.merge_cells("A1:B1")
    book.active.merge_cells("C1:C2")
    book.save("in.xlsx")
    both("in.xlsx --target y --columns a,b", names=("size / a", "size / b"))
    assert "matches several columns" in run("fit in.xlsx --target size", 1).stderr
    Path("in.csv").write_text(CSV.replace("a,b,y", "size,,y\na,b,"))
    both("in.csv --target y", names=("size / a", "b"))
    Path("in.csv").write_text(CSV.replace("a,b,y\n", "a,a,y\n" + "late,late,late\n" * 9))
    assert "'late' is not a finite number" in run("fit in.csv --target y", 1).stderr


def test_a_name_that_starts_with_a_number_sign():
    Path("in.csv").write_text(CSV.replace("a", "# of rooms", 1))
    both("in.csv --target y", names=("# of rooms", "b"))


@pytest.mark.parametrize("units", ["m,kg,EUR", "[m/s],-,(°C)", "1/s,,%", "m2,m3,$"])
def test_a_row_of_units(units):
    Path("in.csv").write_text(CSV.replace("\n", f"\n{units}\n", 1), encoding="utf-8")
    assert "left out line 2, which looks like units" in both("in.csv --target y")


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile("in.zip", "w", method) as archive:
        for name, text in members.items():
            archive.writestr(name, text)


def test_one_table_in_an_archive():
    zipped({"data/": "", "data/t.csv": CSV, "__MACOSX/data/._t.csv": "x", "README.txt": "Hello"})
    both("in.zip --target y")
    zipped({"t.txt": CSV.encode("utf-16")}, zipfile.ZIP_BZIP2)
    both("in.zip --target y")


def test_other_archives():
    zipped({"may.csv": CSV, "june.csv": CSV})
    assert "holds may.csv, june.csv" in refusal("in.zip --target y")
    zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"})
    assert "OpenDocument" in refusal("in.zip --target y")
    zipped({"t.csv": CSV}, zipfile.ZIP_STORED)
    Path("in.zip").write_bytes(Path("in.zip").read_bytes().replace(b"a,b,y", b"a,c,y"))
    assert "damaged" in refusal("in.zip --target y")


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_damaged_archive_of_any_compression(method):
    zipped({"header.json": CSV}, method)
    both("in.zip --target y", "good.csv")
    data = Path("in.zip").read_bytes()
    Path("in.zip").write_bytes(data[:60] + b"\xff" * 40 + data[100:])
    assert "damaged" in refusal("in.zip --target y")
    with pytest.raises(ValueError, match="damaged"):
        Coreset.load("in.zip")


def test_a_folder_of_parquet_files_is_read_in_order():
    os.mkdir("in")
    for i in range(20):  # the files differ in the order and the types of their columns
        part = TABLE[10 * i : 10 * i + 10].astype({"b": float if i % 2 else int})
        part = part.set_axis(rng.permutation(10)) if i == 5 else part  # pandas stores this index
        part[["y", "b", "a"] if i == 3 else list(TABLE)].to_parquet(f"in/part.{i}.parquet")
    Path("in/_SUCCESS").touch()
    both("in --target y")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv")[list(TABLE)], TABLE, check_dtype=False)
    assert "inside the input folder" in run("fit in --target y -o in/out.parquet", 1).stderr


def test_folder_names_are_columns():
    TABLE.assign(shop="a/b c").to_parquet("in", partition_cols=["b", "shop"], index=False)
    assert "'shop' (text or dates, such as 'a/b c')" in both("in --target y")


def test_folders_that_are_no_table():
    os.mkdir("in")
    assert "no Parquet file" in refusal("in --target y")
    TABLE.to_parquet("in/1.parquet")
    others = {"lacking 'a'": TABLE[["b", "y"]], "types differ": TABLE.astype({"a": str})}
    for cause, other in others.items():
        other.to_parquet("in/2.parquet")
        assert "2.parquet" in (error := refusal("in --target y")) and cause in error
    Path("in/2.parquet").write_text(CSV)
    assert "2.parquet: this is not a Parquet file" in refusal("in --target y")


@pytest.mark.parametrize("index", [pd.RangeIndex(5, 405, 2), pd.Index(rng.permutation(200))])
def test_a_named_index_is_copied_and_not_fitted(index):
    TABLE.set_axis(index.rename("id")).to_parquet("in.parquet")
    assert "left out of the fit: 'id' (row labels)" in both("in.parquet --target y")
    assert list(pd.read_csv("out.csv").id) == list(pd.read_csv("all-out.csv").id) == list(index)


@pytest.mark.parametrize("change", ["partitioned", "filtered", "one file filtered"])
def test_an_index_that_was_lost_is_not_invented(change):
    longer = pa.table(pd.concat([TABLE[:50], TABLE]).set_axis(pd.RangeIndex(250, name="id")))
    os.mkdir("in")
    if change == "partitioned":
        TABLE.rename_axis("id").to_parquet("in", partition_cols=["b"])
    elif change == "filtered":
        pq.write_table(longer[50:], "in/0.parquet")
    else:
        TABLE.rename_axis("id")[:100].to_parquet("in/0.parquet")
        pq.write_table(longer[150:], "in/1.parquet")
    source = "in/0.parquet" if change == "filtered" else "in"
    assert "index 'id' is not stored" in both(f"{source} --target y")
    assert "id" not in [*pd.read_csv("out.csv"), *pd.read_csv("all-out.csv")]


def test_each_file_of_a_folder_gives_its_own_index():
    os.mkdir("in")
    table = TABLE.set_axis(pd.RangeIndex(1000, 1200, name="id"))
    table[:120].to_parquet("in/0.parquet")
    table[120:].to_parquet("in/1.parquet", index=True)
    both("in --target y")
    assert list(pd.read_csv("all-out.csv").id) == list(range(1000, 1200))


def test_links_in_a_folder_are_followed_once():
    table = TABLE.assign(_zip="02139")
    table.to_parquet("in", partition_cols=["b", "_zip"], index=False)
    Path("in/b=1").rename("elsewhere")
    Path("in/b=1").symlink_to("../elsewhere")
    both("in --target y")
    assert set(pd.read_csv("out.csv", dtype=str)._zip) == {"02139"}
    assert "inside the input" in run("fit in --target y -o in/b=1/out.parquet", 1).stderr
    os.remove("out.csv")
    faults = {"../gone": "leads nowhere", "b=3": "leads nowhere", ".": "repeat", "b=1": "repeat"}
    for target, cause in faults.items():
        (link := Path("in/b=3")).symlink_to(target)
        assert "b=3" in (error := refusal("in --target y")) and cause in error
        link.unlink()


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx", "out.parquet"])
def test_periods_and_intervals_keep_their_meaning(output):
    months = pd.PeriodIndex(["2020-01", "2020-02", None, "2020-02"] * 50, freq="M")
    TABLE.assign(month=months, band=pd.interval_range(0, 200)).to_parquet("in.parquet")
    both("in.parquet --target y", output)
    for found in (read(output), read(f"all-{output}")):
        assert list(map(str, found.month[:2])) == ["2020-01", "2020-02"]
        assert pd.isna(found.month[2]) and str(found.band[7]) == "(7, 8]"


def test_periods_are_no_amounts_in_a_new_process():
    months = pd.PeriodIndex(["2020-01", "2020-02"] * 100, freq="M")
    TABLE.assign(month=months, due=months + 1).to_parquet("in.parquet")
    words = ["fit", "in.parquet", "--target", "y", "--categories", "month", "--json"]
    model = json.loads(subprocess.check_output([*COMMAND, *words]))
    assert list(model["coefficients"]) == ["a", "b", "month[2020-02]"]


@pytest.mark.skipif(not hasattr(pa, "json_"), reason="this Arrow has no type for JSON")
@pytest.mark.parametrize("storage", [pa.string(), pa.large_string(), pa.string_view()])
def test_json_is_guarded_like_any_text(storage):
    notes = pa.array(["=1+1", '{"a": 1}'] * 100, storage).cast(pa.json_(storage))
    pq.write_table(pa.table(TABLE).append_column("note", notes), "in.parquet")
    assert "put ' before 100 cell" in both("in.parquet --target y")
    assert list(read("out.csv").note[:2]) == ["'=1+1", '{"a": 1}']
    both("in.parquet --target y", "out.xlsx")
    assert read("out.xlsx").note[0] == "=1+1"  # pandas reads a formula as missing


def test_decimals_are_numbers_in_a_workbook():
    amounts = pa.array([Decimal(str(a)) for a in TABLE.a], pa.decimal128(38, 18))
    pq.write_table(pa.table(TABLE).set_column(0, "a", amounts), "in.parquet")
    both("in.parquet --target y", "out.xlsx")
    for name in ("out.xlsx", "all-out.xlsx"):
        assert [row[0] for row in openpyxl.load_workbook(name).active.values][1:] == list(TABLE.a)


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx", "out.parquet"])
def test_rare_types_are_copied(output):
    rare = {
        "bytes": pa.array([b"\xff"] * 200, pa.binary_view()),
        "until": pa.array([3_000_000] * 200, pa.date32()),
        "moment": pa.array([3 * 10**14] * 200, pa.timestamp("ms")),
        "tags": pa.array([["u"]] * 200, pa.list_(pa.string_view())),
        "nothing": pa.nulls(200),
    }
    pq.write_table(pa.table(TABLE.to_dict("list") | rare), "in.parquet")
    both("in.parquet --target y", output)
    if output == "out.csv":
        assert set(pd.read_csv(output).until) == {"10183-09-21"}


def test_an_array_of_many_named_fields():
    names = [*TABLE, *(f"sensor_{i}" for i in range(597))]
    np.save("in.npy", np.rec.fromarrays([*TABLE.to_numpy().T, *np.zeros((597, 200))], names=names))
    both("in.npy --target y --columns a,b")


def test_a_strict_workbook_is_called_that():
    TABLE.to_excel("plain.xlsx", index=False)
    plain, strict = (
        b"schemas.openxmlformats.org/spreadsheetml/2006",
        b"purl.oclc.org/ooxml/spreadsheetml",
    )
    with zipfile.ZipFile("plain.xlsx") as book:
        zipped({name: book.read(name).replace(plain, strict) for name in book.namelist()})
    assert "Strict Open XML" in refusal("in.zip --target y")


def test_names_match_whatever_parts_their_words():
    Path("in.csv").write_text(CSV.replace("a,b,y", "x1.5,x15,Arr Delay"))
    both("in.csv --target arr_delay --columns x_1.5,X15", names=("x1.5", "x15"))
    Path("in.csv").write_text(CSV.replace("a,b,y", "a,arr.delay,Arr Delay"))
    assert "matches several columns" in run("fit in.csv --target arr_delay", 1).stderr


def test_serial_dates_with_a_time_of_day():
    TABLE.assign(time_hour=41275 + np.arange(200) / 24).to_csv("in.csv", index=False)
    assert "'time_hour' may hold dates" in refusal("in.csv --target y")
    both("in.csv --target y --ignore time_hour")


def test_dropped_rows_name_the_columns_that_cost_most():
    rows = np.arange(200)
    gaps = TABLE.assign(a=TABLE.a.mask(rows < 2), c=np.where(rows < 40, rows, np.nan))
    gaps.to_csv("in.csv", index=False)
    for command in ("fit", "reduce"):
        notice = run(f"{command} in.csv --target y --drop-invalid -o out.csv").stderr
        assert notice.count("dropped 162 of 200 rows") == 1 and "'c' in 160, 'a' in 2" in notice


def test_a_name_that_standard_output_cannot_spell():
    Path("in.csv").write_text(CSV.replace("a", "цена", 1), encoding="utf-8")
    command = [*COMMAND, "fit", "in.csv"]
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([*command, "--target", "y"], env=env).decode("cp1252")
    assert r"\u0446\u0435\u043d\u0430" in printed and f"{MODEL.coef_[0]:.6g}" in printed


def test_a_fault_of_ours_is_not_laid_on_the_file(monkeypatch):
    def broken(*arguments, **options):
        raise SyntaxError("ours")

    Path("in.csv").write_text(CSV)
    monkeypatch.setattr(RobustRegressor, "fit", broken)
    with pytest.raises(SyntaxError, match="ours"):
        run("fit in.csv --target y")


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "MAX_LINE", 800)
    monkeypatch.setattr(formats, "_BLOCK_CELLS", 100)


def read(path):
    if path.endswith(".parquet"):
        return pd.read_parquet(path)
    if path.endswith(".xlsx"):
        return pd.read_excel(path, dtype={"zip": str})
    return pd.read_csv(path, sep="\t" if ".tsv" in path else ",", dtype={"zip": str})


@pytest.mark.parametrize("output", ["out.csv", "out.tsv.gz", "out.parquet", "out.xlsx"])
@pytest.mark.parametrize("source", ["in.csv", "in.parquet"])
def test_every_row_is_written_with_its_result(source, output, short_blocks):
    table = TABLE.assign(zip="02139", note=["two\nlines", 'a "b",\tc', " Zürich ", "x"] * 50)
    table["late"] = [*range(199), 0.5]  # only the last block shows that these are no integers
    text = table.assign(late=[*map(str, range(199)), "0.5"])
    text.to_csv(source, index=False) if source == "in.csv" else table.to_parquet(source)
    printed = run(f"fit {source} --target y --columns a,b --json -o {output}").stdout
    found = read(output)
    assert list(found) == [*table, "fitted", "residual", "outlier"]
    pd.testing.assert_frame_equal(found[list(table)], table, check_dtype=False)
    np.testing.assert_allclose(found.fitted, MODEL.predict(TABLE[["a", "b"]]), atol=1e-6)
    np.testing.assert_allclose(found.fitted + found.residual, TABLE.y, atol=1e-12)
    assert list(found.outlier) == list(MODEL.outliers_)
    assert json.loads(printed)["outliers"] == found.outlier.sum() > 0


@pytest.mark.parametrize("size", ["", "--size 50"])
def test_each_rows_flat(size):
    Path("in.csv").write_text(CSV)
    options = f"--n-flats 3 --loss tukey --scale 1.5 {size}"
    model = json.loads(run(f"fit in.csv {options} --json -o out.csv").stdout)
    centres, found = [flat["offset"] for flat in model["flats"]], pd.read_csv("out.csv")
    distances = np.linalg.norm(TABLE.to_numpy()[:, None] - centres, axis=2)
    assert list(found.flat) == list(distances.argmin(axis=1))
    np.testing.assert_allclose(found.distance, distances.min(axis=1))
    assert list(found.outlier) == list(found.distance > 1.5)
    assert "pass --ignore flat,distance,outlier" in run("fit out.csv --n-flats 3").stderr


def test_long_numbers_keep_their_digits(short_blocks):
    ids = ["9007199254740993"] * 199
    TABLE.assign(whole=[*ids, "1"], mixed=[*ids, "1.5"]).to_csv("in.csv", index=False)
    both("in.csv --target y --columns a,b", "out.parquet")
    found = pd.read_parquet("all-out.parquet")
    assert str(found.whole[0]) == found.mixed[0] == ids[0]


def test_rows_without_a_result_and_names_that_clash():
    table = TABLE.assign(Outlier=["u", "v"] * 100, w=1).astype({"a": object})
    table.loc[3, "a"], table.loc[5, "w"], table.loc[7, ["Outlier", "w"]] = "n/a", 0, ["new", 0]
    Path("in.csv").write_text(table.to_csv(index=False) + "1,2,3,Total,4\n")
    options = "--target y --categories Outlier --weight w --drop-invalid --totals"
    assert "'outlier_2'" in run(f"fit in.csv {options} -o out.csv").stderr
    found = pd.read_csv("out.csv", keep_default_na=False)
    assert len(found) == 200 and found.a[3] == "n/a"
    for name in ("fitted", "residual", "outlier_2"):
        assert list(np.flatnonzero(found[name] == "")) == [3, 7]


def test_results_appear_whole_or_not_at_all(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("in.csv").write_text(CSV)
    assert "is the input file" in run("fit in.csv --target y -o in.csv", 1).stderr
    assert "must end in one of" in run("fit in.csv --target y -o out.npz", 1).stderr
    run("fit in.csv --target y -o out.csv.gz")
    monkeypatch.setattr(os, "fsync", full)
    failed = run("fit in.csv --target a -o out.csv.gz", 1)
    assert failed.stderr.startswith("Error: cannot write out.csv.gz: No space") and failed.stdout
    assert sorted(os.listdir()) == ["in.csv", "out.csv.gz"]
    np.testing.assert_allclose(
        pd.read_csv("out.csv.gz").fitted, MODEL.predict(TABLE[["a", "b"]]), atol=1e-6
    )


def test_what_a_sheet_cannot_hold_is_kept_as_text_or_announced():
    extra = {
        "long": ["x" * 40_000, "😀" * 20_000, "x" * 32_767],
        "odd": ["a\uffffb", "a\x00b", "tab\tbed"],
        "day": [date(1850, 3, 4), date(1899, 12, 31), date(1900, 1, 1)],
        "moment": [datetime(1850, 3, 4, 5), datetime.max, datetime(2020, 1, 2, 3)],
        "real": [np.inf, np.nan, 1.5],
    }
    columns = {name: cells + [None] * 197 for name, cells in extra.items()}
    pq.write_table(pa.table(TABLE.to_dict("list") | columns), "in.parquet")
    notices = both("in.parquet --target y --columns a,b", "out.xlsx")
    assert "changed 2 cell(s) of 'long'" in notices and "changed 2 cell(s) of 'odd'" in notices
    assert notices.count("changed") == 2
    for name in ("out.xlsx", "all-out.xlsx"):
        sheet = openpyxl.load_workbook(name).active
        assert list(sheet.iter_cols(4, 8, 2, 4, values_only=True)) == [
            ("x" * 32_767, "😀" * 16_383, "x" * 32_767),
            ("a\ufffdb", "a\ufffdb", "tab\tbed"),
            ("1850-03-04", "1899-12-31", datetime(1900, 1, 1)),
            ("1850-03-04 05:00:00", str(datetime.max), datetime(2020, 1, 2, 3)),
            ("inf", None, 1.5),
        ]


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only root gives files away")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_a_replaced_file_keeps_its_owner_where_allowed(may_give_away, monkeypatch):
    def as_a_user(file, owner, group, fchown=os.fchown):
        if owner != -1:
            raise PermissionError
        fchown(file, owner, group)

    Path("in.csv").write_text(CSV)
    Path("out.csv").touch(0o640)
    os.chown("out.csv", 1234, 5678)
    if not may_give_away:
        monkeypatch.setattr(os, "fchown", as_a_user)
    both("in.csv --target y")
    found = os.stat("out.csv")
    assert (found.st_uid, found.st_gid) == (1234 * may_give_away, 5678)
    assert found.st_mode & 0o777 == 0o640 and found.st_size
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("source", "output"), [("in.csv", "out.npz"), ("in.xlsx", "out.xlsx")])
def test_a_command_that_is_killed_leaves_nothing_behind(source, output):
    TABLE.to_excel(source, index=False) if source == "in.xlsx" else Path(source).write_text(CSV)
    Path(output).write_text("earlier")
    killed = "import os, signal; os.fsync = lambda _: signal.raise_signal(signal.SIGTERM); "
    words = f"{'fit' if source == 'in.xlsx' else 'reduce'} {source} --target y -o {output}".split()
    env = os.environ | {"TMPDIR": os.getcwd()}
    ended = subprocess.run([*COMMAND[:2], killed + COMMAND[2], *words], env=env)
    assert ended.returncode == 128 + signal.SIGTERM
    assert sorted(os.listdir()) == [source, output] and Path(output).read_text() == "earlier"
