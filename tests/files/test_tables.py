import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import crossfill as cf

CLEAN = "gene,A,B,Ç\nTP53,1.5,-2,3e-2\n007,4,,6\nNA,7,8.25,9\n"
VALUES = [[1.5, -2, 0.03], [4, np.nan, 6], [7, 8.25, 9]]


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return cf.read(tmp_path / "t.csv", **options)

    return call


def is_clean(table):
    assert (list(table.index), list(table.columns)) == (["TP53", "007", "NA"], ["A", "B", "Ç"])
    assert_array_equal(table, VALUES)


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "R": '"A" "B" "Ç"\n"TP53" 1.5 -2 0.03\n"007" 4 NA 6\n"NA" 7 8.25 9\n',
    "no corner": CLEAN.removeprefix("gene,"),
    "titles": 'Table 1, final,,\n# 5" disk, lot 3\n\n,,,\nBatch,2\n' + CLEAN,
    "commented header": "# made by hand\n#" + CLEAN,
    "blank rows and comments": CLEAN.replace("\n0", "\n\n,,,\n# controls, two\n0") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing on rows": CLEAN.replace("\n", ",\n").replace("Ç,", "Ç"),
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "minus": CLEAN.replace("-", "−"),
    "kept zeros": CLEAN.replace("007", '="007"'),
    **{gap: CLEAN.replace(",,", f",{gap},") for gap in ("NA", "NaN", "#N/A", "null", " n/a ")},
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table(name, read):
    is_clean(read(SAME[name]))


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        ('gene,about,A,B,Ç\nTP53,"a, b",1.5,-2,.03\n007,,4,,6\nNA,c,7,8.25,9', "left out: 'about'"),
        ("gene,chr,start,A,B,Ç\nTP53,1,5,1.5,-2,.03\n007,X,6,4,,6\nNA,2,7,7,8.25,9", "'start'"),
        (CLEAN + "Source: our lab\n", "line 5 on was left out"),
    ],
)
def test_the_same_table_with_a_notice(content, notice, read):
    with pytest.warns(cf.CrossfillWarning, match=notice):
        is_clean(read(content))


def test_dates_among_labels_are_pointed_out(read):
    with pytest.warns(cf.CrossfillWarning, match="like dates: '2-Sep'"):
        assert read(CLEAN.replace("TP53", "2-Sep")).index[0] == "2-Sep"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("8.25", "low"), r"t.csv: line 4, column 3 \('B'\): 'low' is not a number"),
        ("# note\n\n" + CLEAN.replace("1.5", "1_5"), "line 4, column 2"),
        (CLEAN.replace("8.25", "TRUE"), "line 4, column 3"),
        ("gene,A,B\nx,1,5%\ny,2,6%", "line 2, column 3"),
        (CLEAN.replace(",8.25,9", ",8"), "line 4, column 4.*ends after 3 of its 4"),
        (CLEAN.replace("8.25", "8,25"), "line 4, column 5.*past the last"),
        (CLEAN.replace("007", ""), "line 3, column 1.*no label"),
        (CLEAN.replace(",B,", ",,"), "line 1, column 3.*no label"),
        (CLEAN.replace("007", '"007'), "line 3"),
        ("gene\tA\tB\nx\t1,234\t5\n", "line 2, column 2.*decimals or thousands"),
        ("gene;A;B\nx;1.234;5\n", "decimals or thousands"),
        ("gene;A;B;C\nx;1,5;2,5;1.5\n", "line 2, column 4"),
        ("TP53,5,3\nEGFR,2,8\n", "labels or the first row"),
        ("S1,S2,S3\n5,3,1\n2,8,1\n", "row labels or values"),
        ("gene,A,B\nunit,mg,mg\nx,1,2\ny,3,4", "line 2, column 2"),
        ("#1.2\n3\t1\nName\tDescription\tA\nx\tx\t1\n", "declares 3 rows, but has 1"),
        ('!Series_title\t"x"\n!series_matrix_table_begin\nID_REF\tA\nx\t1\n', "cut short"),
        ("g,s,n,by\na,x,1,me\na,y,2,me\nb,x,3,me\nb,y,4,me", "as in a long table"),
        ("A\tB\tC\ng1\t1\t2\t\ng2\t1\t2\t\n", "row labels or the first values"),
        ("gene,A,B\ng1,1,2\n#12,1,<0.1\ng2,4,5", "line 3, column 3"),
        ("gene,dose,y\ng1,0.1,1\ng1,0.5,2\ng2,0.1,3\ng2,0.5,4", "long"),
        ("", "empty"),
        ("gene,A,B\n", "no values"),
        (b"\x89PNG\r\n\0\0\0", "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_refusals(content, message, read):
    with pytest.raises(cf.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "rows", "cols"),
    [
        ("S1\tS2\tS3\ng1\t1\t2\t\ng2\t1\t2\t\n", "g1 g2", "S1 S2 S3"),
        ('"A" "B"\n"g1" NA NA\n"g2" 1 2\n', "g1 g2", "A B"),
        ("gene,A,B\n%live,,\n#12,3,4\nLipid,5,6\n", "%live #12 Lipid", "A B"),
        ("Run 1,plate A,\ngene,1,2\ng1,1.5,2\n", "g1", "1 2"),
        (",ctrl,ctrl\ngene,101,102\ng1,1.5,2\n", "g1", "101 102"),
        (",A,B\nLipid,1,2\ng1,1.5,2\n", "Lipid g1", "A B"),
    ],
)
def test_the_header_is_found(content, rows, cols, read):
    table = read(content)
    assert (list(table.index), list(table.columns)) == (rows.split(), cols.split())


def test_options_settle_what_is_ambiguous(read):
    assert_array_equal(read("gene\tA\tB\nx\t1,234\t5\n", decimal="."), [[1234, 5]])
    assert_array_equal(read("gene\tA\tB\nx\t1,234\t5\n", decimal=","), [[1.234, 5]])
    assert list(read("TP53,5,3\nEGFR,2,8\n", labels="rows").index) == ["TP53", "EGFR"]
    assert read("S1,S2,S3\n5,3,1\n2,8,1\n", labels="cols").shape == (2, 3)
    assert_array_equal(read("0.5,3\n2,8\n"), [[0.5, 3], [2, 8]])
    is_clean(read(CLEAN.replace(",,", ",-999,"), missing=["-999"]))
    assert list(read(CLEAN, drop=["B"]).columns) == ["A", "Ç"]
    assert read("gene,ген\nx,1\n".encode("cp1251"), encoding="cp1251").columns[0] == "ген"
    with pytest.raises(cf.InputError, match="sheet does not apply"):
        read(CLEAN, sheet="one")


def test_long_tables(read):
    table = read("gene,patient,count\na,x,1\nb,y,2\na,y,3\na,x,4\n")
    expected = pd.DataFrame([[1, 3], [np.nan, 2], [4, np.nan]], list("aba"), list("xy"))
    pd.testing.assert_frame_equal(table, expected, check_names=False)
    assert list(read("row,col,value\n1,007,5\n2,8,6\n").columns) == ["007", "8"]
    assert read("gene,A,B\nx,1,2\ny,1,2\n").shape == (2, 2)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("GSE42872_series_matrix.txt.gz", (33_297, 6)),
        ("all_aml_train.gct", (7129, 38)),
        ("test_p100.gct", (96, 96)),
        ("oligodendroglioma_expression_downsampled.counts.matrix.gz", (10_338, 184)),
        ("featurecounts_counts.txt", (3683, 9)),
        ("10x_v3", (1107, 507)),
        ("10x_pbmc68k_reduced.h5ad", (700, 765)),
        ("10x_pbmc68k_reduced_legacy.h5ad", (700, 765)),
        ("mmc2.xlsx", (22_608, 11)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Its sheets are")
def test_public_files(name, shape, shared):
    found = cf.read(shared / "formats" / name)
    assert found.shape == shape
    assert cf.decompose(found, 2, merge_repeats="mean").rank == 2


def test_an_empty_series_matrix(shared):
    with pytest.raises(cf.InputError, match="empty table"):
        cf.read(shared / "formats/GSE99709_series_matrix.txt.gz")
