import csv
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.tables import limits, read_table, write_csv


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "id,x\n01,1.5\n02,-2000.25\n",
        "sep=;\nid;x\n01;1,5\n02;-2000,25",
        "id;x\n01;1,5\n02;-2.000,25\n",
        'id,x\n01,"1,5"\n02,"-2\u00a0000,25"\n',
        'id,x\n01,1.5\n02,"-2,000.25"\n',
        "id   x\n01   1.5\n02   −2000.25\n",
        "id | x\n01 | 1.5D0\n02 | -2.00025E+03\n",
        "A title\n\nid,x,\n01,1.5\n\n,\n02,-2000.25\n\x1a",
        "# made by, a program\nid,x\n01,1.5,\n# a note\nid,x\n02,-2000.25,\n",
        'id, x\n="01", 1.5\n "02", -2000.25\n',
    ],
)
def test_these_spellings_are_one_table(table, content):
    read = table(content)
    assert read.texts("ID").tolist() == ["01", "02"]
    assert read.numbers("x").tolist() == [1.5, -2000.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,x\n", "no rows"),
        ("1,2\n3,4\n", "line 1: numbers where the header should be"),
        ("Title\n\nid,x\na,1\n\nb,one\n", "line 6: x is 'one', which is not a number"),
        ("id,x\na,1_0\n", "not a number"),
        ("id,x\na,inf\n", "not a number"),
        ("id,x\na,1e999\n", "not a number"),
        ("id,x,y\na,1,2\nb,1,2\nc,1", "line 4: 2 cells under 3 headers"),
        ("id,x\na,1\nb,2\nc,1,5\n", "line 4: 3 cells under 2 headers"),
        ('id,x,y\na,1,2\n"b,1,2\nc,1,2\nd",1,2\n', "line 3: a quoted cell runs on"),
        ("id;x\na;1,5\nb;2,5\nc;3.5\n", "line 4: x is 3.5, but other numbers have the other decimal mark"),
        ("id;y;x\na;0,5;1.200\nb;0,7;800\n", "could be 1.200 or 1200.*`decimal`"),
        ('id,y,x\na,0.5,"1,200"\n', "could be 1.200 or 1200"),
        ("id,x,X\na,1,2\n".replace("x", "x "), "'x' and 'X' both stand for"),
        ("id,y\na,1\n", "no column 'x'.*Its columns are 'id', 'y'"),
        ("<!DOCTYPE html>\n<p>Not found, sorry</p>", "web page"),
        (
            "id,x\nCittà,1\nForlì,2\n".encode() + "Città,3".encode("cp1252"),
            "line 4: a byte that is not UTF-8",
        ),
        (b"\xd0\xcf\x11\xe0" + bytes(20), r"old \.xls"),
        ("id,x\na,1\n".encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(b"id,x\na,1\n", mtime=0)[:-6], "cannot be unpacked"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused_by_cause(table, content, message):
    with pytest.raises(InputError, match=message):
        read = table(content)
        read.numbers(read.find("x") or "x")


def test_the_decimal_mark_settles_an_ambiguous_number(table):
    assert table("id;y;x\na;0,5;1.200\n", decimal=",").numbers("x").tolist() == [1200]


def test_headers_that_differ_in_a_decimal_point_stay_apart(table):
    read = table("SA(1.0),SA(10)\n1,2\n")
    assert (read.find("sa 1.0"), read.find("sa 10")) == ("SA(1.0)", "SA(10)")


def test_a_table_without_a_header_takes_the_default_one(table):
    assert table("1,2\n3,4\n", default_header=["lon", "lat", "depth"]).numbers("lat").tolist() == [2, 4]


def test_a_guessed_code_page_is_reported_and_can_be_overruled(table):
    content = "id,x\nİğdır,1\n".encode("cp1254")
    with pytest.warns(NgmmWarning, match="read as cp1252.*`encoding`"):
        table(content).texts("id")
    assert table(content, encoding="cp1254").texts("id").tolist() == ["İğdır"]


def test_a_workbook_keeps_shown_zeros_and_needs_a_name_among_several_tables(tmp_path):
    book = openpyxl.Workbook()
    for sheet in book.active, book.create_sheet("Other"):
        sheet.append(["id", "x"])
        sheet.append([7, 0.1])
    book["Other"]["A2"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"several sheets \(Sheet, Other\)"):
        read_table(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", sheet="Other").texts("id").tolist() == ["007"]


def test_a_zip_of_two_tables_needs_a_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("a.csv", "id,x\na,1\n")
        archive.writestr("b.csv", "id,x\nb,2\n")
    with pytest.raises(InputError, match=r"holds 2 \(a.csv, b.csv\)"):
        read_table(tmp_path / "t.zip")
    assert read_table(tmp_path / "t.zip", sheet="b.csv").numbers("x").tolist() == [2]


def test_the_size_limit_holds_for_a_file_and_for_what_it_unpacks_to(table, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    content = b"id,x\n" + b"a,1\n" * 2000
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    with pytest.raises(InputError, match="holds more than the limit"):
        table(content)
    for packed in gzip.compress(content), (tmp_path / "t.zip").read_bytes():
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            table(packed)


@pytest.mark.parametrize("rows", [101, 1000])
def test_rows_up_to_the_limit_are_read_and_more_are_refused(table, monkeypatch, rows):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    assert len(table("id,x\n" + "a,1\n,\n\n" * 100)) == 100
    with pytest.raises(InputError, match="limit of 100 rows"):
        table("id,x\n" + "a,1\n" * rows)


def test_written_text_starts_no_formula_and_reads_back_the_same(tmp_path):
    texts = [
        "=1+1",
        "+A1",
        "-x",
        "@SUM(A1)",
        "'=1",
        "'tis",
        "007",
        "-3.5",
        "Città",
        'a,"b"',
        "a\nb",
        '="7"',
        "",
    ]
    numbers = np.random.default_rng(0).normal(size=len(texts))
    write_csv(pd.DataFrame({"=name": texts, "x": numbers}), tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        assert [row[0] for row in csv.reader(file) if row[0].startswith(tuple("=+-@"))] == ["-3.5"]
    read = read_table(tmp_path / "t.csv")
    assert read.texts("=name").tolist() == texts
    assert read.numbers("x").tolist() == numbers.tolist()
