"""Tables as lab software exports them."""

import bz2
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import crossfill as cf
from crossfill._io.tables import body

GENES, VALUES = ["TP53", "EGFR", "MYC", "KRAS"], np.arange(12).reshape(4, 3) + 0.5
TABLE = pd.DataFrame(VALUES, pd.Index(GENES, name="gene"), ["s1", "s2", "s3"])


def read(path, **options):
    """The table, and all that was said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cf.read(path, **options)
    return found, [str(x.message) for x in caught if x.category is cf.CrossfillWarning]


def is_table(found):
    pd.testing.assert_frame_equal(found, TABLE, check_names=False)


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def saved(request, tmp_path):
    """Saves a frame as pandas would."""

    def save(frame, index=False):
        path = tmp_path / f"t.{request.param}"
        pytest.importorskip("python_calamine") if request.param == "xlsx" else None
        getattr(frame, f"to_{request.param}".replace("xlsx", "excel"))(path, index=index)
        return path

    return save


FLAT = TABLE.reset_index()
LABEL_PLACES = {
    "after row numbers": (FLAT, True),
    "after R's": (FLAT.set_axis([1, 2, 3, 4]), True),
    "after a filtered index": (FLAT.set_axis([7, 3, 90, 4]), True),
    "after two indexes": (FLAT.rename_axis("Unnamed: 0").reset_index(), True),
    "after an id": (FLAT.set_axis([1, 2, 3, 4]).rename_axis("ID").reset_index(), False),
    "after a serial number": (FLAT.set_axis([1, 3, 4, 9]).rename_axis("S.No").reset_index(), False),
    "long, after row numbers": (
        FLAT.melt("gene").set_axis(["Var1", "Var2", "value"], axis=1),
        True,
    ),
    "last": (FLAT[["s1", "s2", "s3", "gene"]], False),
    "last, after row numbers": (FLAT[["s1", "s2", "s3", "gene"]], True),
    "last, with any name": (TABLE.assign(HGNC=GENES), False),
}


@pytest.mark.parametrize("place", LABEL_PLACES)
def test_the_labels_are_found(place, saved):
    found, said = read(saved(*LABEL_PLACES[place]))
    is_table(found)
    assert len(said) <= 1


def test_numeric_identifiers_stay_labels(saved):
    frame = TABLE.set_axis([7157, 1956, 4609, 3845]).assign(description=list("abcd"))
    for name in (None, "Entrez"):
        assert read(saved(frame.rename_axis(name), True))[0].index[0] == "7157"


def test_options_choose_the_columns(saved):
    frame = TABLE.add_prefix("LFQ ").assign(score=1.0, symbol=GENES, counts="3;1")
    path = saved(frame.set_axis(list("PQRS")).rename_axis("protein").reset_index())
    is_table(read(path, label_column="symbol", prefix="LFQ")[0])
    is_table(read(path, label_column=5, pattern=r"Q (s\d)")[0])
    assert list(read(path, pattern="s[12]")[0].columns) == ["LFQ s1", "LFQ s2"]
    for options in ({"prefix": "iBAQ"}, {"label_column": "name"}, {"pattern": "("}):
        with pytest.raises(cf.InputError, match="no column|cannot be used"):
            cf.read(path, **options)


def test_rows_with_no_label_are_left_out(saved):
    found, said = read(saved(pd.concat([FLAT[:2], FLAT[:1].assign(gene=None), FLAT[2:]])))
    is_table(found)
    assert "1 rows with no label" in said[0]


def test_a_long_table_with_more_columns(saved):
    long = FLAT.melt("gene", var_name="run", value_name="area").assign(a=1.5, b=2.5)
    with pytest.raises(cf.InputError, match="long_columns"):
        cf.read(saved(long))
    is_table(read(saved(long), long_columns=["gene", "run", "area"])[0])
    is_table(read(saved(long.iloc[:, :3], True))[0])


def test_header_lines_can_be_skipped(tmp_path):
    header, *rows = TABLE.to_csv().splitlines(keepends=True)
    (path := tmp_path / "t.csv").write_text(
        "".join(["a,b,c,d\n", header, "unit,mg,mg,mg\n", *rows])
    )
    with pytest.raises(cf.InputError, match=r"second header line.*skip=\[2\]"):
        cf.read(path)
    is_table(cf.read(path, skip=[1, 3]))
    assert list(cf.read(path, skip=2).columns) == ["mg"] * 3


def lines(header, row, *more):
    body = [row.format(gene, *values) for gene, values in zip(GENES, VALUES, strict=True)]
    return "\n".join([header, *body, *more]).replace("|", "\t") + "\n"


EXPORTS = {
    "MaxQuant": lines(
        "Protein IDs|Peptide counts (all)|Intensity s1|LFQ intensity s1|LFQ intensity s2|"
        "LFQ intensity s3|Reverse|Evidence IDs",
        "{}|3;1|9|{}|{}|{}||" + "12345;" * 30_000,
        "REV__Q|1|9|1|1|1|+|1",
    ),
    "FragPipe": lines(
        "Protein|Protein ID|s1 Intensity|s1 MaxLFQ Intensity|"
        "s2 MaxLFQ Intensity|s3 MaxLFQ Intensity",
        "sp|{}|9|{}|{}|{}",
        "contam_X|X|9|1|1|1",
    ),
    "DIA-NN": lines(
        "Protein.Group|Genes|First.Protein.Description|N.Sequences|s1|s2|s3", "{}|G||4|{}|{}|{}"
    ),
    "Perseus": lines(
        "s1|s2|s3|Score|Protein IDs\n#!{Type}E|E|E|N|T\n#!{C:Group}1|1|2||", "{1}|{2}|{3}|8|{0}"
    ),
    "Olink": lines(
        "Study\nNPX data\nPanel|CVD|CVD|CVD|CVD\nAssay|s1|s2|s3|QC Warning\nUniprot ID|P1|P2|P3|\n"
        "OlinkID|O1|O2|O3|\n",
        "{}|{}|{}|{}|Pass",
        "LOD|0.1|0.2|0.3|",
        "Missing Data freq.|0%|5%|0%|",
    ),
    "MaxQuant, through R": lines(
        "Protein.IDs|Score|LFQ.intensity.s1|LFQ.intensity.s2|LFQ.intensity.s3|Potential.contaminant",
        "{}|3|{}|{}|{}|",
        "Q|1|1|1|1|+",
    ),
    "MaxQuant, peptides": lines(
        "Sequence|Leading razor protein|Score|Intensity s1|Intensity s2|Intensity s3",
        "{}|P|3|{}|{}|{}",
    ),
    "MaxQuant, SILAC": lines(
        "Protein IDs|Ratio H/L normalized s1|Ratio H/L normalized s2|Ratio H/L normalized s3|"
        "Intensity L s1|Intensity H s1",
        "{}|{}|{}|{}|8|9",
    ),
    "FragPipe, sites": lines(
        "Index|Protein|Protein ID|s1 Razor Intensity|s1 Intensity|s2 Intensity|s3 Intensity",
        "{}|sp|P|9|{}|{}|{}",
    ),
    "FragPipe, TMT": lines(
        "Index|NumberPSM|Gene|MaxPepProb|ReferenceIntensity|s1|s2|s3", "{}|7|G|1|20|{}|{}|{}"
    ),
    "DIA-NN, main report": lines(
        "Run|Protein.Group|PG.MaxLFQ|RT", "s1|{0}|{1}|5\ns1|{0}|{1}|6\ns2|{0}|{2}|5\ns3|{0}|{3}|5"
    ),
    "Perseus, any labels": lines("s1|s2|s3|Peptides|Who\n#!{Type}E|E|E|N|T", "{1}|{2}|{3}|8|{0}"),
    "cBioPortal": lines("Hugo_Symbol|Entrez_Gene_Id|s1|s2|s3", "{}|7|{}|{}|{}"),
    "summary": lines("gene|s1|s2|s3", "{}|{}|{}|{}", "__no_feature|9|9|9", "N_unmapped|9|9|9"),
}


@pytest.mark.parametrize("program", EXPORTS)
def test_exports_need_no_options(program, tmp_path):
    (tmp_path / "t.txt").write_text(EXPORTS[program])
    found, said = read(tmp_path / "t.txt")
    is_table(found)
    assert len(said) == 1
    assert program.split(",")[0] in said[0]


def test_olinks_long_export_and_headerless_counts(tmp_path):
    long = (
        FLAT.melt("gene")
        .set_axis(["SampleID", "Assay", "NPX"], axis=1)
        .assign(LOD=1, SampleType="SAMPLE")
    )
    control = long[:1].assign(SampleID="NC", SampleType="NEGATIVE_CONTROL")
    pd.concat([long, control]).to_csv(tmp_path / "npx.csv", sep=";", index=False)
    is_table(read(tmp_path / "npx.csv")[0])
    (tmp_path / "htseq.txt").write_text("TP53\t5\t1\nEGFR\t2\t0\n__no_feature\t99\t9\n")
    assert list(read(tmp_path / "htseq.txt")[0].index) == ["TP53", "EGFR"]


@pytest.mark.parametrize(
    ("name", "shape", "has_gaps"),
    [
        ("proteinGroups.txt", (385, 9), True),
        ("combined_protein.tsv", (416, 9), True),
        ("report.pg_matrix.tsv", (12_261, 6), True),
        ("10x_v3.h5", (1107, 507), False),
        ("10x_v1.h5", (12, 343), False),
    ],
)
def test_public_exports(name, shape, has_gaps, shared):
    pytest.importorskip("anndata")
    found = read(shared / "formats" / name)[0]
    assert found.shape == shape
    assert not has_gaps or (found.isna().any(axis=None) and not (found == 0).any(axis=None))


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "npy", "npz", "mtx", "h5ad", "zarr"])
@pytest.mark.parametrize("code", ["-999.9", -999.9, ["-999.90"]])
def test_a_gap_code_matches_by_value(ending, code, tmp_path):
    pytest.importorskip("anndata")
    cf.write(TABLE.mask(TABLE > 9, -999.9).astype("f4"), tmp_path / f"t.{ending}")
    found = cf.read(tmp_path / f"t.{ending}", missing=code)
    assert_array_equal(getattr(found, "X", found), TABLE.mask(TABLE > 9))


HTSEQ, MAXQUANT = "A1BG,3,10\nA2M,7,1\n", "Protein IDs,LFQ intensity a,LFQ intensity b"
# A file, its options, the values that it holds, and what must be said.
DOUBTFUL = [
    (HTSEQ + "__no_feature,9,9", {}, [[3, 10], [7, 1]], "left out"),
    (HTSEQ, {}, [[7, 1]], 'labels="rows"'),
    ("a,b,gene,type\n10,20,TP53,pc\n5,7,MYC,pc", {}, [[10, 20], [5, 7]], "from 'gene'"),
    (",EntrezGene,a,b\n1,7157,1.5,2\n2,100,3,4", {}, [[1.5, 2], [3, 4]], "from 'EntrezGene'"),
    (",drug x,a\n" + "".join(f"{k},d{k // 2},1\n" for k in range(12)), {}, [[1]] * 12, "drug x"),
    ("a,gene,b\n7,NA,1\n5,NA,3", {"label_column": "1"}, [[7, 1], [5, 3]], "'NA'"),
    (MAXQUANT + "\nP1,0,2", {}, [[0, 2]], "missing=[0]"),
    (MAXQUANT + ",Score\nP1,0,2,7", {"prefix": "LFQ intensity"}, [[np.nan, 2]], "0 is a gap"),
    ("NPX\nAssay,a,b,QC\nOlinkID,O1,O2,\nS1,No Data,2,Pass", {}, [[np.nan, 2]], "Olink"),
    ("SampleID,Assay,NPX,LOD\nS1,a,2,1\nNEG_CTRL_1,a,3,1", {}, [[2]], "NEG_CTRL_1"),
]


@pytest.mark.parametrize(("text", "options", "values", "words"), DOUBTFUL)
def test_what_could_be_misread_is_pointed_out(text, options, values, words, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    found, said = read(tmp_path / "t.csv", **options)
    assert_array_equal(found, values)
    assert words in " ".join(said)


def test_what_cannot_be_read_one_way_is_refused(tmp_path):
    levels = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])
    TABLE.set_axis(levels, axis=1).to_csv(tmp_path / "t.csv")
    with pytest.raises(cf.InputError, match="second header"):
        cf.read(tmp_path / "t.csv")
    with pytest.raises(cf.InputError, match="two ways"):
        cf.read(tmp_path / "t.csv", missing=["1,000"])
    (tmp_path / "parts").mkdir()
    TABLE[["s1", "s2"]][:2].to_parquet(tmp_path / "parts/0.parquet")
    TABLE[2:].to_parquet(tmp_path / "parts/1.parquet")
    with pytest.raises(cf.InputError, match="s3"):
        cf.read(tmp_path / "parts")


def test_a_legend_is_not_read_in_silence(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": [2, 3]}, ["Version", "Samples"]).to_excel(book, sheet_name="Legend")
        TABLE.to_excel(book, sheet_name="Data")
    assert "'Data'" in read(tmp_path / "t.xlsx")[1][0]


def test_text_options_leave_stored_numbers_alone(saved):
    if (path := saved(FLAT.assign(s1=1.234))).suffix != ".csv":
        assert cf.read(path, decimal=",").equals(TABLE.assign(s1=1.234))


@pytest.mark.parametrize("seed", range(150))
def test_the_library_and_the_slow_reader_agree(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    odd = [
        "",
        " ",
        "NA",
        "nan",
        " 1 ",
        "+2",
        "1e3",
        "-inf",
        '"3"',
        ' "4"',
        "#",
        "# a",
        "x",
        "1_0",
        '"a,b"',
        '"',
        "0x1",
        "1.",
        "٣",
        'a"b',
    ]
    fields = [["gene", "A", "B", "C"], *([f"g{k}", "1.5", "2", "3"] for k in range(40))]
    for _ in range(2):
        fields[rng.integers(1, 41)][rng.integers(4)] = str(rng.choice(odd))
    fields.insert(rng.integers(1, 41), [[], [""] * 4, ["#c", "", "", ""]][seed % 3])
    (tmp_path / "t.csv").write_text(
        ["\n", "\r\n", "\r"][seed % 5 % 3].join(map(",".join, fields)), "utf-8", newline=""
    )
    monkeypatch.setattr("crossfill._io.tables.arrow_text._PIECE", 100)
    monkeypatch.setattr("crossfill._io.tables.arrow_text._BYTES_PER_COLUMN", 1)

    def outcome():
        try:
            found, said = read(tmp_path / "t.csv")
        except cf.InputError as error:
            return str(error)
        return found.to_csv(), said

    quickly = outcome()
    monkeypatch.setattr(body.BodyReader, "_order", irregular)
    assert outcome() == quickly


def irregular(*_):
    raise body.IrregularTable


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "quoting": 1}])
def test_a_regular_table_never_needs_the_slow_reader(options, tmp_path, monkeypatch):
    monkeypatch.setattr(body.BodyReader, "_slowly", None)
    TABLE.assign(about=list("abcd")).to_csv(tmp_path / "t.csv", **options)
    is_table(read(tmp_path / "t.csv")[0])


def test_packed_text_and_parquet_folders(tmp_path):
    (tmp_path / "t.csv.bz2").write_bytes(bz2.compress(TABLE.to_csv().encode(), 3))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("run/t.csv", TABLE.to_csv())
        archive.writestr("__MACOSX/run/._t.csv", "x")
    (tmp_path / "parts").mkdir()
    for k, number in enumerate((2, 9, 10, 11)):
        TABLE[k : k + 1].to_parquet(tmp_path / f"parts/part.{number}.parquet")
    (tmp_path / "text.xls").write_text(TABLE.to_csv(sep="\t"))
    for name in ("t.csv.bz2", "t.zip", "parts", "text.xls"):
        is_table(cf.read(tmp_path / name))


def test_workbooks(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    is_table(cf.read(Path(__file__).with_name("table.xls")))
    book = openpyxl.Workbook()
    for row in (["About", "this file"], ["Units", "log2"]):
        book.active.append(row)
    sheet = book.create_sheet("data")
    for row in (list(FLAT), *FLAT.to_numpy().tolist()):
        sheet.append(row)
    book.save(path := tmp_path / "t.xlsx")
    found, said = read(path)
    is_table(found)
    assert "sheet 'data'" in said[0]
    for cell, value, message in (
        ("C3", "#DIV/0!", "line 3, column 3.*DIV"),
        ("XFD999999", 1, "far"),
    ):
        sheet[cell] = value
        book.save(path)
        with pytest.raises(cf.InputError, match=message):
            cf.read(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5D+03", 1500), ("2,75", None), ("1.2.3", None), ("2 75", None), ("1e", None)],
)
def test_a_matrix_market_number_is_read_whole_or_refused(text, value, tmp_path):
    path = tmp_path / "a.mtx"
    path.write_text(f"%%MatrixMarket matrix coordinate real general\n% a\n2 2 1\n1 1 {text}\n")
    if value:
        assert cf.read(path).sum() == value
        return
    with pytest.raises(cf.InputError, match="line 4"):
        cf.read(path)


def test_tenx_features_that_are_not_genes(tmp_path):
    pytest.importorskip("anndata")
    counts = scipy.sparse.csc_array(np.arange(6).reshape(3, 2))
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{name}"] = getattr(counts, name)
        file["matrix/barcodes"] = np.array(["A-1", "C-1"], "S")
        file["matrix/features/id"] = file["matrix/features/name"] = np.array(list("abc"), "S")
        kinds = ["Gene Expression", "Antibody Capture", "Gene Expression"]
        file["matrix/features/feature_type"] = np.array(kinds, "S")
    found, said = read(tmp_path / "a.h5")
    assert found.to_df().to_dict("list") == {"a": [0, 1], "c": [4, 5]}
    assert "Antibody Capture" in said[0]
