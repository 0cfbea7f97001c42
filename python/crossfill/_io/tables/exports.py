"""The tables that particular programs export, each as a declaration."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Export:
    """Names are those of columns. Patterns must match whole, and ignore no case."""

    program: str
    marks: tuple[str, ...] = ()  # Patterns that some column of the header must each match,
    marked_row: str = ""  # and the start of a line that must be near the top.
    header_row: str = ""  # The first cell of the header, if other lines could be taken for it.
    labels: tuple[str, ...] = ()  # The first of these that is there labels the rows,
    label_type: str = ""  # or else the first that has this in the marked row.
    spare_label: str = ""  # This stands in where a label is blank.
    # The first pattern that matches any column picks the samples. Its group is the sample's name.
    samples: tuple[str, ...] = ()
    sample_type: str = ""  # What the marked row has under each sample.
    annotations: str = ""  # With no pattern for the samples, they are all columns but these.
    long: tuple[str, str, str] | None = None  # Row, column and value.
    repeats_values: bool = False  # Whether a long table's value stands on several lines.
    gaps: tuple[str, ...] = ()
    zero_is_gap: bool = False
    # Rows are left out if a column matches its pattern. The name "" stands for the labels.
    rejects: Mapping[str, str] = field(default_factory=dict)


_FLAGS = ("Reverse", "Potential contaminant", "Contaminant", "Only identified by site")
_PROTEINS = ("Protein IDs", "Majority protein IDs", "Protein.Group", "Protein ID", "Gene names")
_SAMPLE_CONTROLS, _ASSAY_CONTROLS = ".*(?i:control).*", ".*(?i:ctrl|control).*"
_MAXQUANT = Export(
    "MaxQuant",
    marks=("(Majority p|P)rotein IDs", "(LFQ i|Reporter i|I)ntensity .+|iBAQ .+"),
    labels=_PROTEINS,
    samples=(
        "Ratio H/L normalized (.+)",
        "LFQ intensity (.+)",
        r"Reporter intensity corrected (\d+ .+)",
        "Reporter intensity corrected (.+)",
        "Intensity (.+)",
        "iBAQ (?!peptides)(.+)",
    ),
    zero_is_gap=True,
    rejects=dict.fromkeys(_FLAGS, r"\+") | {"": "(REV|CON)__.*"},
)


def _as_r_names_it(export: Export) -> Export:
    """R puts a dot for each space in the names of a table that it reads."""

    def dotted(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(name.replace(" ", ".") for name in names)

    return replace(
        export,
        marks=dotted(export.marks),
        labels=dotted(export.labels),
        samples=dotted(export.samples),
        rejects=dict(zip(dotted(list(export.rejects)), export.rejects.values(), strict=True)),
    )


EXPORTS = (
    Export(
        "Perseus",
        marked_row="#!{Type}",
        labels=(*_PROTEINS, *(f"T: {name}" for name in _PROTEINS)),
        samples=("(?:LFQ intensity )?(.+)",),
        label_type="T",
        sample_type="E",
    ),
    Export(
        "Perseus",
        marks=("T: .+",),
        labels=tuple(f"T: {name}" for name in _PROTEINS),
        samples=("(?![CNTM]: )(?:LFQ intensity )?(.+)",),
    ),
    _MAXQUANT,
    _as_r_names_it(_MAXQUANT),
    replace(_MAXQUANT, marks=("Sequence", "Leading razor protein"), labels=("Sequence",)),
    Export(
        "FragPipe",
        marks=("Protein", "Protein ID", ".+ Intensity"),
        labels=("Index", "Modified Sequence", "Peptide Sequence", "Protein ID"),
        samples=(
            "(.+)(?<!Unique)(?<!Total)(?<!Razor) MaxLFQ Intensity",
            "(.+)(?<!Unique)(?<!Total)(?<!Razor) Intensity",
            "(.+) Razor Intensity",
        ),
        zero_is_gap=True,
        rejects={"Protein": "(contam|rev)_.*"},
    ),
    Export(
        "FragPipe",  # Its TMT reports.
        marks=("Index", "MaxPepProb", "ReferenceIntensity"),
        labels=("Index",),
        annotations="NumberPSM|MaxPepProb|ReferenceIntensity|Spectrum Number|Start|End|Charge",
    ),
    Export(
        "DIA-NN",  # Its main report has a line for each precursor in each run.
        marks=("Run", r"Protein\.Group", r"PG\.MaxLFQ"),
        long=("Protein.Group", "Run", "PG.MaxLFQ"),
        repeats_values=True,
        zero_is_gap=True,
    ),
    Export(
        "DIA-NN",
        marks=(r"Protein\.Group|Genes", r"Protein\.(Ids|Names)|First\.Protein\..+|N\.Sequences"),
        labels=("Precursor.Id", "Protein.Group", "Genes"),
        annotations=r"(First\.)?Protein\..+|Genes|N\.(\w+\.)?Sequences|Proteotypic"
        r"|(Stripped|Modified)\.Sequence|Precursor\.(Charge|Id)",
    ),
    Export(
        "Olink",
        marks=("SampleID", "Assay", "NPX"),
        long=("SampleID", "Assay", "NPX"),
        rejects=dict.fromkeys(("SampleType", "Sample_Type"), _SAMPLE_CONTROLS)
        | {"AssayType": _ASSAY_CONTROLS, "": "(CONTROL_SAMPLE|NEG_CTRL).*"},
        gaps=("No Data",),
    ),
    Export(
        "Olink",
        marked_row="OlinkID",
        header_row="Assay",
        annotations="Plate ?ID|QC.*|.* Ctrl.*",
        gaps=("No Data",),
        rejects={
            "": "(?i:Uniprot ?ID|OlinkID|(\\w+ )?LOD|[LU]LOQ|Missing Data.*|Normali[sz]ation|Unit)"
        },
    ),
    Export(
        "cBioPortal",
        marks=("Hugo_Symbol", "Entrez_Gene_Id"),
        labels=("Hugo_Symbol",),
        spare_label="Entrez_Gene_Id",
        annotations="Entrez_Gene_Id|Cytoband|Locus ID",
    ),
)

# What HTSeq and STAR append to their counts. They are left out of any table.
SUMMARY_ROW = re.compile(
    "__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    "|no_feature|too_low_aQual|not_aligned|alignment_not_unique"
    "|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def recognised(header: Sequence[str], first_cells: Sequence[str]) -> Export | None:
    for export in EXPORTS:
        has_row = any(cell.startswith(export.marked_row) for cell in first_cells)
        has_header = not export.header_row or header[0].strip() == export.header_row
        marks = (any(map(re.compile(mark).fullmatch, header)) for mark in export.marks)
        if has_row and has_header and all(marks):
            return export
    return None
