"""Tables that are close to a known export, and labels that must not depend on the container."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import crossfill as cf


def read(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cf.read(path, **options)
    return found, " ".join(str(x.message) for x in caught)


@pytest.fixture(params=["csv", "parquet"])
def saved(request, tmp_path):
    def save(frame):
        getattr(frame, f"to_{request.param}")(path := tmp_path / f"t.{request.param}", index=False)
        return path

    return save


def wide(notes, samples):
    """Three proteins. A note whose name ends in * holds words."""
    table = {
        name.rstrip("*"): [f"P{k}" if "*" in name else 0.001 * k for k in range(3)]
        for name in notes.split("|")
    }
    return pd.DataFrame(table | dict(zip(samples.split("|"), VALUES.T, strict=True)))


def long(row, col, value, **notes):
    lines = [(f"P{i}", f"s{j}", VALUES[i, j]) for i in range(3) for j in range(2)]
    return pd.DataFrame(lines, columns=[row, col, value]).assign(**notes)


VALUES = np.arange(6).reshape(3, 2) + 10.5
FRAGPIPE = "Protein*|Protein ID*|Protein Probability|"
RELATIVES = [
    ("FragPipe", wide(FRAGPIPE + "Total Intensity|Razor Intensity", "ctl 126|drug+127N")),
    ("FragPipe", wide(FRAGPIPE + "Combined Spectral Count", "a Spectral Count|b Spectral Count")),
    ("FragPipe", wide("Index*|MaxPepProb|Purity|ReferenceIntensity", "a|b")),
    ("MaxQuant", wide("Leading proteins*|PEP|Intensity a___1", "Intensity a|Intensity b")),
    ("MaxQuant", long("Sequence", "Raw file", "Intensity", PEP=0.1)),
    ("DIA-NN", long("Protein.Group", "File.Name", "PG.Normalised", RT=7.5, **{"Protein.Ids": "P"})),
    ("DIA-NN", wide("Protein*|Protein.Names*|Residue*|Site", "a.raw|b.raw")),
    ("DIA-NN", wide("Protein.Group*|Score|Protein.Names*", "a.raw|b.raw")),
    (
        "MaxQuant",
        wide(
            "Leading proteins*|PEP|Intensity A",
            "Reporter intensity corrected 1 A|Reporter intensity corrected 2 A",
        ),
    ),
    ("FragPipe", wide("Spectrum*|Protein*|Protein ID*|Intensity|Purity", "a|b")),
    ("MSstats", long("PeptideSequence", "Run", "Intensity", ProteinName="P", PrecursorCharge=2)),
    ("Olink", long("SampleID", "OlinkID", "Quantified_value", LOD=0.5)),
    ("cBioPortal", long("Hugo_Symbol", "Sample_Id", "Value", Entrez_Gene_Id=7)),
]


@pytest.mark.parametrize(("family", "table"), RELATIVES)
def test_a_relative_is_refused_with_an_option_that_reads_it(family, table, saved):
    with pytest.raises(cf.InputError, match=family) as refusal:
        cf.read(saved(table))
    option = re.search(r"as with (.*)\.$", str(refusal.value))[1]
    assert_array_equal(read(saved(table), **eval(f"dict({option})"))[0], VALUES)


def test_a_relative_without_its_vendors_columns_is_a_plain_table(saved):
    table = wide("Protein IDs*|Q-value", "a|b")
    assert_array_equal(cf.read(saved(table), drop=["Q-value"]), VALUES)


def test_no_sample_is_dropped_in_silence(saved):
    notes = FRAGPIPE + "|".join([*(f"Note {k}" for k in range(12)), "a Intensity", "c Intensity"])
    found, said = read(saved(wide(notes, "a MaxLFQ Intensity|bTotal MaxLFQ Intensity")))
    assert list(found) == ["a", "bTotal"]
    assert "no usable values were left out: 'c';" in said
    triple = wide("Protein IDs*|Intensity a", "Ratio H/L normalized a|Ratio M/L normalized a")
    assert_array_equal(read(saved(triple))[0], VALUES)


REPORT = long("Protein.Group", "Run", "PG.MaxLFQ", RT=1.5)


def test_a_declared_key_tells_columns_apart(saved):
    heavy = REPORT.assign(Channel="H", **{"PG.MaxLFQ": REPORT["PG.MaxLFQ"] * 2})
    found = read(saved(pd.concat([REPORT.assign(Channel="L"), heavy, heavy])))[0]
    assert list(found) == ["s0_L", "s1_L", "s0_H", "s1_H"]
    assert_array_equal(found, np.hstack([VALUES, 2 * VALUES]))
    assert list(read(saved(REPORT.assign(Channel="")))[0]) == ["s0", "s1"]


def test_an_assay_on_two_panels_is_two_columns_in_either_form(tmp_path):
    table = long("SampleID", "OlinkID", "NPX", Assay="IL6")
    table.to_csv(tmp_path / "long.csv", index=False)
    body = "".join(f"P{k},{a},{b}\n" for k, (a, b) in enumerate(VALUES))
    (tmp_path / "wide.csv").write_text(f"NPX\nAssay,IL6,IL6\nOlinkID,s0,s1\n{body}")
    for name in ("long.csv", "wide.csv"):
        found = read(tmp_path / name)[0]
        assert list(found) == ["IL6_s0", "IL6_s1"]
        assert_array_equal(found, VALUES)


def test_an_incomplete_key_is_refused(saved):
    first = long("gene", "run", "area", site=4, score=0.5)
    path = saved(pd.concat([first, first.assign(site=9, score=0.25, area=first.area + 1)]))
    key = ["gene", "run", "area"]
    with pytest.raises(cf.InputError, match=r"'site' tells them apart.*run\+site"):
        cf.read(path, long_columns=key)
    assert cf.read(path, long_columns=["gene+site", "run", "area"]).loc["P1_9", "s0"] == 13.5
    assert cf.read(path, long_columns=["gene", "run+site", "area"]).loc["P1", "s0_9"] == 13.5
    assert cf.read(path, long_columns=key, drop=["site"]).loc["P1", "s0"].tolist() == [12.5, 13.5]
    repeated = pd.concat([first.assign(rep=1), first.assign(rep=2, area=first.area + 1)])
    assert cf.read(saved(repeated), long_columns=key).shape == (6, 2)
    with pytest.raises(cf.InputError, match="no other column tells"):
        cf.read(saved(pd.concat([REPORT, REPORT.assign(**{"PG.MaxLFQ": 1.0})])))


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ({"site": 0.1}, {"site": 1.5}, {}),
        (
            {"site": 1, "note": list("abcdef")},
            {"site": 2, "note": list("ghijkl")},
            {"drop": "note"},
        ),
    ],
)
def test_no_other_column_hides_a_part_of_the_key(first, second, options, saved):
    lines = long("gene", "run", "area")
    table = pd.concat([lines.assign(**first), lines.assign(**second, area=lines.area + 1)])
    repeated = pd.concat([table.assign(rep=1), table.assign(rep=2, area=table.area + 9)])
    for given in (table, repeated):
        with pytest.raises(cf.InputError, match="'site' tells them apart"):
            cf.read(saved(given), long_columns=["gene", "run", "area"], **options)


def test_what_a_filter_removes_whole_is_named(saved):
    found, said = read(saved(REPORT.assign(**{"Lib.Q.Value": [0, 1] * 3, "Channel.Q.Value": 0.5})))
    assert_array_equal(found, VALUES[:, :1])
    assert "no usable values were left out: 's1'" in said
    assert "q-value over 0.01 were kept" in said


def test_a_studys_controls_and_the_gene_ctrl_are_data(saved):
    table = long("SampleID", "Assay", "NPX", Sample_Type="Control").replace("s0", "CTRL")
    assert_array_equal(read(saved(table))[0], VALUES)


def test_repeated_labels_of_an_export_are_pointed_out(saved):
    ions = wide(FRAGPIPE + "Charge", "a Intensity|b Intensity").assign(**{"Modified Sequence": "K"})
    assert "2 rows repeat an earlier label" in read(saved(ions))[1]


def test_a_gap_among_a_proteins_lines_does_not_hide_its_value(saved):
    found = read(saved(pd.concat([REPORT.assign(**{"PG.MaxLFQ": 0.0}), REPORT[1:]])))[0]
    assert_array_equal(found, np.where(VALUES > 11, VALUES, np.nan))


@pytest.mark.parametrize("options", [{}, {"long_columns": list(REPORT)[:3]}])
@pytest.mark.parametrize(
    ("name", "good", "bad"), [("Global.PG.Q.Value", 0.01, 0.02), ("PG.Q.Value", 0.04, 0.06)]
)
def test_q_values_are_applied(name, good, bad, options, saved):
    found, said = read(saved(REPORT.assign(**{name: [good] * 4 + [bad] * 2})), **options)
    assert_array_equal(found, VALUES[:2])
    assert re.search("2 lines with .*q-value.* left out: 'P2'", said)


def test_olinks_controls_and_warnings_in_either_form(tmp_path):
    samples = {"control 1": "Pass", "A2": "Warning", "CONTROL_SAMPLE_AS 1": "Pass"}
    body = "".join(f"{name},1.5,2.5,{flag}\n" for name, flag in samples.items())
    (tmp_path / "wide.csv").write_text(f"N\nAssay,a,Inc Ctrl 1,QC Warning\nOlinkID,O1,O2,\n{body}")
    body = "".join(
        f"{x},{a},1.5,{flag}\n" for x, flag in samples.items() for a in ("a", "Ext Ctrl")
    )
    (tmp_path / "long.csv").write_text(f"SampleID,Assay,NPX,QC_Warning\n{body}")
    for name in ("long.csv", "wide.csv"):
        found, said = read(tmp_path / name)
        assert found.to_dict() == {"a": {"control 1": 1.5, "A2": 1.5}}
        assert "quality warning were kept: 'A2'" in said


COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(900, (12, 4)), columns=["A", "IDS", "B", "C"]
)
LONG_IDS = 3865438700001100001 + np.arange(12)[::-1]
FIRST_COLUMNS = {
    "cell_id": (np.arange(1, 13), COUNTS),
    "PatientID": (7 * np.arange(12)[::-1], COUNTS),
    "EntityID": (LONG_IDS, COUNTS),
    "mouse": (100 + 7 * np.arange(12), COUNTS),
    "animal": (7 * np.arange(12)[::-1], COUNTS + 0.5),
    "Entrez": (7 * np.arange(12)[::-1], COUNTS.assign(description=list("abcdefghijkl"))),
}


def through(container, table, folder):
    """The table as crossfill takes it."""
    if container == "polars":
        cf.write(pytest.importorskip("polars").from_pandas(table), path := folder / "t.npz")
    else:
        pytest.importorskip("python_calamine") if container == "xlsx" else None
        path = folder / f"t.{container}"
        getattr(table, f"to_{container}".replace("xlsx", "excel"))(path, index=False)
    return cf.read(path)


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("container", ["csv", "xlsx", "parquet", "polars"])
@pytest.mark.parametrize("name", FIRST_COLUMNS)
def test_every_container_gives_the_same_labels(name, container, tmp_path):
    labels, values = FIRST_COLUMNS[name]
    table = pd.concat([pd.Series(labels, name=name), values], axis=1)
    if container == "xlsx" and name == "EntityID":  # A worksheet has only floats.
        with pytest.raises(cf.InputError, match="lost its last digits"):
            through(container, table, tmp_path)
        return
    found = through(container, table, tmp_path)
    assert list(found.index) == list(map(str, labels))
    assert list(found) == list(COUNTS)


@pytest.mark.parametrize("container", ["parquet", "polars"])
def test_a_first_column_of_counts_stays_data(container, tmp_path):
    assert_array_equal(through(container, COUNTS % 5, tmp_path), COUNTS % 5)
    with pytest.warns(cf.CrossfillWarning, match="'A', has whole numbers"):
        assert_array_equal(through(container, COUNTS[:4], tmp_path), COUNTS[:4])
    with pytest.warns(cf.CrossfillWarning, match="under 'A' were taken for row labels"):
        through("csv", COUNTS[:4], tmp_path)
    with pytest.raises(cf.InputError, match="labels="):
        through("csv", COUNTS % 5, tmp_path)


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("container", ["csv", "parquet", "polars"])
def test_later_labels_and_numeric_annotations_in_every_container(container, tmp_path):
    found = through(container, (COUNTS + 0.5).assign(cell_id=LONG_IDS, Length=7), tmp_path)
    assert list(found.index) == list(map(str, LONG_IDS))
    assert list(found) == list(COUNTS)


def test_long_identifiers_keep_their_digits_beside_gaps_and_in_later_columns(tmp_path):
    import pyarrow.parquet

    ids = [*LONG_IDS[:11].tolist(), None]
    table = pyarrow.table({"A": np.arange(12) + 0.5, "entity": ids, "B": np.ones(12)})
    pyarrow.parquet.write_table(table, tmp_path / "t.parquet")
    found = read(tmp_path / "t.parquet", label_column="entity")[0]
    assert list(found.index) == list(map(str, ids[:11]))


def test_a_workbook_with_several_sheets_says_which_was_read(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for name in ("raw", "normalised"):
            wide("gene*", "a|b").to_excel(book, sheet_name=name, index=False)
    assert "sheet 'raw', which was read" in read(tmp_path / "t.xlsx")[1]
    assert not read(tmp_path / "t.xlsx", sheet="raw")[1]


def test_a_partitioned_parquet_folder_gets_its_folders_as_a_column(tmp_path):
    long("gene", "sample", "value").to_parquet(tmp_path / "parts", partition_cols=["sample"])
    found = cf.read(tmp_path / "parts", long_columns=["gene", "sample", "value"])
    assert_array_equal(found, VALUES)
