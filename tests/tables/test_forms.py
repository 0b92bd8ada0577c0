"""Any table, saved in any form, reads back the same; any damage gives a result or a clear error."""

import csv
import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting.flatfile import read_flatfile

pytestmark = pytest.mark.filterwarnings("ignore::oq_ngmm.base.errors.NgmmWarning")

NAMES = ["007", "7", "Città", "Zürich 2", "a,b", "c;d", 'the "pier"', "1E5", "NA", "O'Neil", "x|y", "3.10"]


def random_records(rng):
    size = rng.integers(1, 25)
    event, station = rng.integers(0, len(NAMES), (2, size))
    digits = rng.integers(1, 7)

    def drawn(low, high, count=size):
        return rng.uniform(low, high, count).round(digits)

    lon = rng.choice([-119.0, 13.0, 178.9])
    frame = pd.DataFrame(
        {
            "eqid": np.array(NAMES)[event],
            "ssn": np.array(NAMES)[station],
            "mag": drawn(3, 7, len(NAMES))[event],
            "eqLat": drawn(-40, -38, len(NAMES))[event],
            "eqLon": drawn(lon, lon + 1, len(NAMES))[event],
            "staLat": drawn(-40, -38, len(NAMES))[station],
            "staLon": drawn(lon - 1, lon, len(NAMES))[station],
            "Rrup": drawn(1, 200),
            "Vs30": np.where(rng.random(size) < 0.2, np.nan, drawn(150, 1500)),
            "PGA": 10 ** rng.uniform(-6, 0, size),
            "res_SA(1.0)": drawn(-2, 2),
        }
    )
    return frame


def saved(frame, rng):
    """The frame's bytes in a random form."""
    frame = frame[rng.permutation(frame.columns)].copy()
    if rng.random() < 0.5:
        frame[["eqLon", "staLon"]] %= 360
    style = rng.choice([str, str.upper, str.lower, " {} ".format])
    header = [style(name) for name in frame.columns]
    above = [
        [],
        [["Records of 2024, second draft"]],
        [["Flatfile"] + [""] * 10, []],
        [["# a; b"], ["v", "2"]],
    ]
    rows = [*above[rng.integers(4)], header]
    for row in frame.astype(object).where(frame.notna(), None).to_numpy().tolist():
        rows += [row, [], [""] * len(row)][: rng.choice([1, 2, 3], p=[0.8, 0.1, 0.1])]
    if rng.random() < 0.15:
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.create_sheet("Notes").append(["About these data"])
        book.save(content)
    else:
        delimiter = rng.choice([",", ";", "\t"])
        mark = "." if delimiter == "," else rng.choice([".", ","])
        unknown = rng.choice(["", "NA", "nan", "-999"])
        text = io.StringIO()
        csv.writer(
            text,
            delimiter=delimiter,
            lineterminator=rng.choice(["\n", "\r\n", "\r", "\r\r\n"]),
            quoting=[csv.QUOTE_MINIMAL, csv.QUOTE_ALL][rng.integers(2)],
        ).writerows(
            [unknown if c is None else repr(c).replace(".", mark) if isinstance(c, float) else c for c in row]
            for row in rows
        )
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "utf-32"])
        content = io.BytesIO(text.getvalue().encode(encoding))
    packing = rng.choice(["none", "gz", "zip"], p=[0.6, 0.2, 0.2])
    if packing == "zip":
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data/records.csv", content.getvalue())
            archive.writestr("__MACOSX/data/._records.csv", b"\0")
            archive.writestr("readme.txt", "About these data")
        return packed.getvalue()
    return gzip.compress(content.getvalue()) if packing == "gz" else content.getvalue()


@pytest.mark.parametrize("seed", range(4))
def test_any_table_in_any_form_reads_back_the_same(seed, tmp_path):
    for case in range(50):
        rng = np.random.default_rng([seed, case])
        frame = random_records(rng)
        (tmp_path / "records").write_bytes(saved(frame, rng))
        records = read_flatfile(tmp_path / "records")
        assert not records.dropped, case
        pd.testing.assert_frame_equal(
            records.table, frame, check_dtype=False, rtol=1e-12, atol=0, obj=str(case)
        )


def damaged(content, rng):
    data = np.frombuffer(content, np.uint8).copy()
    start = rng.integers(len(data))
    kind = rng.integers(5)
    if kind == 0:
        data = data[:start]
    elif kind == 1:
        rng.shuffle(data[start : start + rng.choice([3, 30, len(data)])])
    elif kind == 2:
        data[rng.integers(len(data), size=3)] = rng.integers(256, size=3)
    elif kind == 3:
        data = np.delete(data, slice(start, start + rng.integers(1, 40)))
    else:
        data[start] = rng.choice(list(b'",;\n-.e9'))
    return data.tobytes()


def outcome(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", NgmmWarning)
        try:
            read_flatfile(path)
        except InputError as error:
            assert path.name in str(error)
            return "refused"
    return "read"


@pytest.mark.parametrize("seed", range(4))
def test_any_damage_gives_a_result_or_an_error_that_names_the_file(seed, tmp_path):
    outcomes = set()
    for case in range(40):
        rng = np.random.default_rng([seed, case])
        content = saved(random_records(rng), rng)
        outcomes |= {outcome(tmp_path / "records", damaged(content, rng)) for _ in range(5)}
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", ["esm_2018", "gem_global", "gmprocess_rotd50", "nga_west2"])
def test_a_damaged_published_flatfile_gives_a_result_or_an_error(name, data, tmp_path):
    content = b"".join((data / "flatfiles" / f"{name}.csv").read_bytes().splitlines(keepends=True)[:6])
    rng = np.random.default_rng(0)
    assert {outcome(tmp_path / name, damaged(content, rng)) for _ in range(25)} == {"read", "refused"}


@pytest.mark.parametrize("name", ["esm_2018", "gem_global", "gmprocess_rotd50", "nga_west2"])
def test_a_published_flatfile_reads_the_same_after_a_european_spreadsheet(name, data, tmp_path):
    delimiter = ";" if name == "esm_2018" else ","
    raw = pd.read_csv(data / "flatfiles" / f"{name}.csv", sep=delimiter, nrows=15)
    raw.to_csv(tmp_path / "clean.csv", index=False)
    raw.columns = [f" {column.upper().replace('_', ' ')}" for column in raw.columns]
    raw.to_csv(tmp_path / "saved.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    raw.to_excel(tmp_path / "saved.xlsx", index=False, startrow=2, startcol=1)
    clean = read_flatfile(tmp_path / "clean.csv")
    for form in "saved.csv", "saved.xlsx":
        records = read_flatfile(tmp_path / form)
        headers = dict.fromkeys(("columns", "ignored", "component_from"))
        assert records.summary() | headers == clean.summary() | headers
        assert records.columns.keys() == clean.columns.keys()
        pd.testing.assert_frame_equal(records.table, clean.table, rtol=1e-12)
