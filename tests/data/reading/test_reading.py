"""A table gives the same fit however it was saved."""

import bz2
import gzip
import io
import lzma
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import simresid as sr

CLEAN = "y,income,town\n0,1234.5,Zürich\n1,-0.25,Köln\n2,,Köln\n"
EXPECTED = pd.DataFrame(
    {"y": [0, 1, 2], "income": [1234.5, -0.25, np.nan], "town": ["Zürich", "Köln", "Köln"]}
)


def read(content, **options):
    return sr.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"../{number}.csv", content)
    return buffer.getvalue()


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    def write(buffer):
        with pd.ExcelWriter(buffer) as book:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=name, index=False, header=False)

    return saved(write)


@pytest.mark.parametrize(
    ("content", "fact"),
    [
        (CLEAN, "comma-separated"),
        (CLEAN.encode("utf-8-sig"), "UTF-8"),
        (CLEAN.replace(",", "\t").encode("utf-16"), "UTF-16"),
        (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
        (CLEAN.replace("\n", "\r"), "text"),
        (CLEAN.replace("\n", "\r\n") + "\x1a", "text"),
        (CLEAN.replace(",", ";").replace(".", ","), "decimal comma"),
        ("sep=;\n" + CLEAN.replace(",", ";"), "semicolon-separated"),
        (CLEAN.replace("1234.5", '"1,234.5"'), "thousands separators"),
        (
            CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
            "thousands separators",
        ),
        (CLEAN.replace("1234.5", "1\u202f234.5").replace("-", "−"), "thousands separators"),
        (
            CLEAN.replace("1234.5", "$1234.5").replace("-0.25", "($0.25)"),
            "brackets read as negative numbers",
        ),
        (CLEAN.replace("y,income,town", " y , income  ,town "), "text"),
        (CLEAN.replace("\n1,", "\n\n,,\n1,"), "2 empty rows skipped"),
        (CLEAN.replace("\n", ",,\n"), "text"),
        *(
            (CLEAN.replace(",,", f",{mark},"), f"missing values marked {mark!r} (1)")
            for mark in ("NA", ".", ".a", "#N/A", "#DIV/0!")
        ),
        (gzip.compress(CLEAN.encode()), "gzip"),
        (bz2.compress(CLEAN.encode()), "bzip2"),
        (lzma.compress(CLEAN.encode()), "xz"),
        (zipped(CLEAN), "zip"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_what_a_file_settles_is_read_and_reported(content, fact):
    table = read(content)
    pd.testing.assert_frame_equal(table, EXPECTED)
    assert fact in table.attrs["detected"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252.*Zürich.*--encoding"),
        ("Survey of towns, 2020\n\n" + CLEAN, "line 3 as the header.*--header-row"),
        ("Survey,,\n" + CLEAN, "line 2 as the header"),
        (CLEAN + "\nSource: the town hall\n", "Skipped 1 line of notes"),
        (CLEAN + "Total,1234.25,\n", "notes or totals"),
        (CLEAN.replace("\n2", "\ny,income,town\n2"), "repeated the header"),
    ],
)
def test_a_guess_comes_with_a_warning(content, message):
    with pytest.warns(sr.SimresidWarning, match=message):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "option", "last"),
    [
        ("a;b\n1;1,234\n2;5,678\n", "could be 1234 or 1.234.*--decimal", {"decimal": ","}, 5.678),
        ("a;b\n1;1.234\n2;5.678\n", "could be 1.234 or 1234.*--decimal", {"decimal": ","}, 5678),
        (
            "a,b\n1,Москва\n".encode("cp1251"),
            "Line 2.*--encoding",
            {"encoding": "cp1251"},
            "Москва",
        ),
        ("a,b;c\nx,y;z\nu,v;w\n", "comma or by semicolon.*--delimiter", {"delimiter": ";"}, "w"),
        ("1,2\n3,4\n", "no header.*--header-row", {"header_row": 1}, 4),
        (
            workbook(one=[["a"], [1]], two=[["a"], [2]]),
            "'one', 'two'.*--sheet",
            {"sheet": "two"},
            2,
        ),
    ],
    ids=range(6),
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, message, option, last):
    with pytest.raises(sr.DataError, match=message):
        read(content)
    assert read(content, **option).iloc[-1, -1] == last


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n3\n4,5\n", "Line 3 has 1 field"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3.*quotation mark"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (saved(EXPECTED.to_stata)[:200], "Stata file is damaged"),
        (saved(EXPECTED.to_parquet)[:-20], "Parquet file is damaged"),
        (zipped(CLEAN, CLEAN), "must hold one table"),
        (saved(EXPECTED.to_pickle), "pickle"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not UTF-8"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_by_name(content, message):
    with pytest.raises(sr.DataError, match=message):
        read(content)


def test_words_that_look_like_missing_marks_stay_words():
    assert read("y,care\n1,None\n2,Some\n3,NA\n")["care"].fillna("gap").tolist() == [
        "None",
        "Some",
        "gap",
    ]
    assert read("y,x\n1,-99\n2,3\n", missing=["-99"])["x"].isna().tolist() == [True, False]


def test_stata_codes_that_share_a_label_stay_distinct_and_ordered():
    frame, labels = pd.DataFrame({"q": [3, 1, 2, 3]}), {"q": {1: "low", 2: "other", 3: "other"}}
    content = saved(lambda buffer: frame.to_stata(buffer, write_index=False, value_labels=labels))
    column = read(content)["q"]
    assert column.cat.ordered
    assert column.cat.categories.tolist() == ["low", "other (2)", "other (3)"]
    assert column.cat.codes.tolist() == [2, 0, 1, 2]
    assert read(content, codes=True)["q"].tolist() == [3, 1, 2, 3]


def test_a_sheet_with_a_title_and_numbers_as_text():
    rows = [
        ["Towns", None, None],
        [None, None, None],
        ["y", "income", "town"],
        [0, 1234.5, "Zürich"],
        [1, "-0.25", "Köln"],
        [2, "#N/A", "Köln"],
    ]
    with pytest.warns(sr.SimresidWarning, match="line 3 as the header"):
        pd.testing.assert_frame_equal(read(workbook(data=rows)), EXPECTED)


def test_an_option_that_does_not_apply_is_refused():
    with pytest.raises(sr.OptionError, match=r"--sheet .* does not apply"):
        read(CLEAN, sheet=1)


def test_a_missing_reader_gives_the_install_command(monkeypatch):
    content = saved(EXPECTED.to_parquet)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(sr.OptionError, match="pip install pyarrow"):
        read(content)


TEXT = st.fixed_dictionaries(
    {
        "style": st.sampled_from(
            [(",", "."), ("\t", "."), (";", ","), (";", "."), ("\t", ","), ("|", "."), (",", ",")]
        ),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        "na_rep": st.sampled_from(["", "NA", ".", "#N/A"]),
        "quoting": st.sampled_from([0, 1]),
        "index": st.booleans(),
    }
)
WRITERS = st.one_of(
    TEXT.map(
        lambda o: (
            lambda t, b: t.to_csv(
                b,
                sep=o["style"][0],
                decimal=o["style"][1],
                **{k: v for k, v in o.items() if k != "style"},
            )
        )
    ),
    st.sampled_from(
        [
            lambda table, buffer: table.to_stata(buffer, version=114),
            lambda table, buffer: table.to_stata(buffer, version=118),
            lambda table, buffer: table.to_excel(buffer),
            lambda table, buffer: table.to_parquet(buffer),
        ]
    ),
)


@pytest.mark.thorough
@given(
    st.integers(0, 10**6),
    st.integers(-6, 8),
    WRITERS,
    st.sampled_from([bytes, gzip.compress, zipped]),
)
@pytest.mark.slow
def test_any_saved_form_gives_the_same_fit(seed, power, write, pack):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=40)
    table = pd.DataFrame({"y": np.maximum(1.5 + x + rng.normal(size=40), 0), "x": x * 10.0**power})
    table["town"] = rng.permutation(["Köln, Süd", 'a;"b"'] * 20)
    table.loc[rng.integers(40), "x"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.SimresidWarning)
        again = read(pack(saved(lambda buffer: write(table, buffer))))
        fits = [sr.tobit("y ~ x + town", data) for data in (table, again)]
    assert list(fits[1].params.index) == list(fits[0].params.index)
    assert_allclose(fits[1].params, fits[0].params, rtol=1e-9)
