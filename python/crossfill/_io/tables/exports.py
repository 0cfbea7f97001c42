"""Declares the tables that particular programs export."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Flag:
    """Describes lines that a vendor says to leave out, or to doubt."""

    what: str
    columns: str  # A pattern for the columns that show it. "" stands for the labels.
    fields: str | float  # A pattern for the fields that do, or the largest number that does not.
    is_kept: bool = False


@dataclass(frozen=True)
class Export:
    """Describes one program's table.

    Names are those of columns. Patterns must match whole, and ignore no case.

    A declaration with no way to find its samples describes a relative of a known layout, which is
    refused until an option names them.
    """

    program: str
    marks: tuple[str, ...] = ()  # Patterns that some column of the header must each match,
    marked_row: str = ""  # and the start of a line that must be near the top.
    header_row: str = ""  # The first field of the header, if other lines could be taken for it.
    labels: tuple[str, ...] = ()  # The first of these that is there labels the rows,
    label_type: str = ""  # or else the first that has this in the marked row.
    spare_label: str = ""  # This stands in where a label is blank.
    # The first pattern that matches any column picks the samples. Its group is the sample's name.
    samples: tuple[str, ...] = ()
    sample_type: str = ""  # A pattern for what the marked row has under each sample.
    annotations: str = ""  # With no pattern for the samples, they are one run of other columns.
    long: tuple[str, str, str] | None = None  # Row, column and value.
    qualifiers: tuple[str, ...] = ()  # The first that is there tells apart columns of one name.
    repeats_values: bool = False  # Whether a long table's value stands on several lines.
    gaps: tuple[str, ...] = ()
    quantities: str = ""  # Columns in which 0 means that nothing was detected.
    flags: tuple[Flag, ...] = ()
    offered: tuple[str, ...] = ()  # A refusal suggests the first pattern that finds a column,
    offered_long: tuple[str, ...] = ()  # or else three columns, each the first that is there.

    def fits(self, header: Sequence[str]) -> bool:
        return all(any(map(re.compile(mark).fullmatch, header)) for mark in self.marks)


_DECOYS, _CONTROLS = "decoy or contaminant rows", "rows of controls"
_PROTEINS = ("Protein IDs", "Majority protein IDs", "Protein.Group", "Protein ID", "Gene names")
_MAXQUANT_FLAGS = (
    Flag(_DECOYS, "(C: )?(Reverse|(Potential c|C)ontaminant|Only identified by site)", r"\+"),
    Flag(_DECOYS, "", "(REV|CON)__.*"),
)
_PERSEUS_LABELS = ("Unique identifier", *_PROTEINS)
_MAXQUANT_FAMILY = Export(
    "MaxQuant",
    marks=(
        "(Majority p|P)rotein IDs|Leading (razor protein|proteins)|Protein group IDs",
        "Intensity|PEP|Q-value|Localization prob|Unique peptides",
    ),
    quantities="((LFQ|Reporter) i|I)ntensity.*|iBAQ(?! peptides).*|Ratio [HM]/[LM].*",
    flags=_MAXQUANT_FLAGS,
    offered=(
        "^Reporter intensity corrected (.+)",
        r"^Ratio H/L normalized (?!.*___\d)(.+)",
        r"^Intensity (?![LMH]$|.*___\d)(.+)",
    ),
    offered_long=("Modified sequence|Sequence", "Raw file", "Intensity"),
)
_MAXQUANT = replace(
    _MAXQUANT_FAMILY,
    marks=("(Majority p|P)rotein IDs", "(LFQ i|Reporter i|I)ntensity .+|iBAQ (?!peptides).+"),
    labels=_PROTEINS,
    samples=(
        "Ratio H/L normalized (.+)",
        "LFQ intensity (.+)",
        r"Reporter intensity corrected (\d+ .+)",
        "Reporter intensity corrected (.+)",
        r"Reporter intensity (\d+ .+)",
        "Intensity (.+)",
        "iBAQ (?!peptides)(.+)",
    ),
)
_NO_SUM = r"(?<!\bUnique)(?<!\bTotal)(?<!\bRazor)"
_FRAGPIPE_FAMILY = Export(
    "FragPipe",
    marks=("Protein", "Protein ID", "(.+ )?(Intensity|Probability|Spectral Count)"),
    labels=("Index", "Spectrum", "Modified Sequence", "Peptide Sequence", "Peptide", "Protein ID"),
    quantities="(.+ )?Intensity",
    flags=(Flag(_DECOYS, "Protein", "(contam|rev)_.*"),),
    offered=(f"^(?!Combined )(.+){_NO_SUM} Spectral Count$",),
)
_DIANN_REPORTS = Export(
    "DIA-NN",
    marks=(
        r"Protein\.(Group|Ids)|Precursor\.Id",
        r"Run|File\.Name|(.+\.)?Q\.Value|(PG|Precursor|Genes)\.(Quantity|Normalised|MaxLFQ)",
    ),
    qualifiers=("Channel",),
    repeats_values=True,
    quantities=r".+\.(Quantity|Normalised|MaxLFQ|MaxLFQ\.Unique|Area)",
    flags=(
        Flag(_DECOYS, "Decoy", "1"),
        Flag("lines with a global q-value over 0.01", r"(Global|Lib)(\.PG)?\.Q\.Value", 0.01),
        Flag("lines with a q-value over 0.05 in their run", r"(PG\.)?Q\.Value", 0.05),
        # These matter only for some of its quantities.
        Flag(
            "lines with a channel's, gene's or site's q-value over 0.01",
            r"(Channel|Translated|GG|Protein|PTM|Peptidoform)\.Q\.Value",
            0.01,
            is_kept=True,
        ),
    ),
    offered_long=("Protein.Group", "Run|File.Name", "PG.MaxLFQ|PG.Normalised|PG.Quantity"),
)
_OLINK_CONTROL = "(?i:.+ ctrl|(?:incubation|amplification|extension|detection) control).*"
_OLINK_FAMILY = Export(
    "Olink",
    marks=("Sample ?ID", "OlinkID"),
    qualifiers=("OlinkID", "Panel"),
    gaps=("No Data",),
    flags=(
        # A study's own "Control" is a sample.
        Flag(_CONTROLS, "Sample[ _]?Type", "CONTROL|(?i:(SAMPLE|PLATE|NEGATIVE)[ _]CONTROL)"),
        Flag(_CONTROLS, "AssayType", ".*(?i:ctrl|control).*"),
        Flag(_CONTROLS, "Assay", _OLINK_CONTROL),
        Flag(
            _CONTROLS,
            "|Sample ?ID",
            "(?i:CONTROL_SAMPLE|SAMPLE_CONTROL|(NEG|NEGATIVE|PLATE)[ "
            "_]?(CTRL|CONTROL)).*|IPC([\\W_\\d].*)?",
        ),
        Flag(
            "rows with a quality warning",
            "(QC|Assay)[ _]Warning|(Sample|Assay)QC",
            ".*(?i:WARN|FAIL|EXCLUDED).*",
            is_kept=True,
        ),
    ),
    offered_long=("SampleID|Sample ID", "Assay|OlinkID", "NPX|Quantified_value|QuantifiedValue"),
)


def _as_r_names_it(export: Export) -> Export:
    """Returns an export as R would save it again, with a dot for each space in its names."""

    def dotted(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(name.replace(" ", ".") for name in names)

    return replace(
        export,
        marks=dotted(export.marks),
        labels=dotted(export.labels),
        samples=dotted(export.samples),
        quantities=export.quantities.replace(" ", "."),
        flags=tuple(replace(x, columns=x.columns.replace(" ", ".")) for x in export.flags),
    )


# The first that fits is taken.
EXPORTS = (
    Export(
        "Perseus",
        marked_row="#!{Type}",
        labels=(*_PERSEUS_LABELS, *(f"T: {name}" for name in _PERSEUS_LABELS)),
        flags=_MAXQUANT_FLAGS,
        samples=("(?:LFQ intensity )?(.+)",),
        label_type="T",
        sample_type="E",
    ),
    Export(
        "Perseus",
        marks=("T: .+",),
        labels=tuple(f"T: {name}" for name in _PERSEUS_LABELS),
        flags=_MAXQUANT_FLAGS,
        samples=("(?![CNTM]: )(?:LFQ intensity )?(.+)",),
    ),
    replace(  # SILAC with three labels.
        _MAXQUANT,
        marks=(*_MAXQUANT.marks, "Ratio M/L normalized .+"),
        samples=("Ratio ([HM]/L normalized .+)",),
    ),
    _MAXQUANT,
    _as_r_names_it(_MAXQUANT),
    replace(_MAXQUANT_FAMILY, marks=("Sequence", "Raw file", "PEP|Intensity")),
    replace(_MAXQUANT, marks=("Sequence", "Leading razor protein"), labels=("Sequence",)),
    _MAXQUANT_FAMILY,
    # The tables of one experiment, whose TMT channels have names that the user chose.
    replace(
        _FRAGPIPE_FAMILY, marks=("Protein", "Protein ID", "(Razor )?Intensity|Spectrum|Purity")
    ),
    replace(
        _FRAGPIPE_FAMILY,
        marks=("Protein", "Protein ID", ".+ Intensity"),
        samples=(
            "(.+)(?<! Unique)(?<! Total)(?<! Razor) MaxLFQ Intensity",
            f"(.+){_NO_SUM}(?<! MaxLFQ) Intensity",
            "(.+) Razor Intensity",
        ),
    ),
    Export(
        "FragPipe",  # Its TMT reports.
        marks=("Index", "MaxPepProb|NumberPSM", "ReferenceIntensity"),
        labels=("Index",),
        annotations="NumberPSM|MaxPepProb|ReferenceIntensity|Spectrum Number|Start|End|Charge"
        "|Indistinguishable Proteins|RefInt_.+",
    ),
    _FRAGPIPE_FAMILY,
    Export(
        "MSstats",
        marks=("ProteinName", "Run", "Intensity", "PeptideSequence"),
        offered_long=("PeptideSequence", "Run", "Intensity"),
    ),
    replace(  # The main report has a line for each precursor in each run.
        _DIANN_REPORTS,
        marks=("Run", r"Protein\.Group", r"PG\.MaxLFQ"),
        long=("Protein.Group", "Run", "PG.MaxLFQ"),
    ),
    _DIANN_REPORTS,
    Export("DIA-NN", marks=(r"Protein\.Names", "Residue", "Site")),
    Export(
        "DIA-NN",
        marks=(r"Protein\.Group|Genes", r"Protein\.(Ids|Names)|First\.Protein\..+|N\.Sequences"),
        labels=("Precursor.Id", "Protein.Group", "Genes"),
        annotations=r"(First\.)?Protein\..+|Genes|N\.(\w+\.)?Sequences|Proteotypic"
        r"|(Stripped|Modified)\.Sequence|Precursor\.(Charge|Id|Mz)",
    ),
    replace(_OLINK_FAMILY, marks=("SampleID", "Assay", "NPX"), long=("SampleID", "Assay", "NPX")),
    _OLINK_FAMILY,
    replace(
        _OLINK_FAMILY,
        marks=(),
        marked_row="OlinkID",
        header_row="Assay",
        samples=(f"(?!Plate ?ID|QC|{_OLINK_CONTROL})(.+)",),
        sample_type=".+",
        flags=(
            *_OLINK_FAMILY.flags,
            Flag(
                "summary rows",
                "",
                r"(?i:Uniprot ?ID|OlinkID|(\w+ )?LOD|[LU](LOQ|QL)|.*quantifiable.*|"
                "Missing Data.*|Normali[sz]ation|Unit)",
            ),
        ),
    ),
    Export(
        "cBioPortal",  # Its lists of mutations and of copy numbers.
        marks=("Hugo_Symbol", "Tumor_Sample_Barcode|Sample_Id"),
        offered_long=("Hugo_Symbol", "Tumor_Sample_Barcode|Sample_Id", "Value|t_alt_count"),
    ),
    Export("cBioPortal", ("STUDY_ID", "SAMPLE_ID"), labels=("SAMPLE_ID",), annotations="STUDY_ID"),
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


def recognised(header: Sequence[str], first_fields: Sequence[str]) -> Export | None:
    for export in EXPORTS:
        has_row = any(field.startswith(export.marked_row) for field in first_fields)
        has_header = not export.header_row or header[0].strip() == export.header_row
        if has_row and has_header and export.fits(header):
            return export
    return None
