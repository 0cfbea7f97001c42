"""Declares what each instrument writes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Vendor:
    """Describes one instrument's files.

    They are named in the order of preference. Each may have a prefix or a suffix, and be gzipped.
    """

    name: str
    matrices: tuple[str, ...]  # Cells × genes: a table, or Cell Ranger's file or folder.
    cells: tuple[str, ...]  # A table with a line for each cell.
    keys: tuple[tuple[str, ...], ...]  # Columns that name a cell. The first set that is there does.
    place: tuple[str, str]  # The columns of x and y.
    marks: tuple[str, ...] = ()  # Other files that only this instrument writes.
    header: tuple[str, ...] = ()  # Of a table of cells that has none.
    own_names: str = ""  # A column of the matrix that names the cells better than their keys do.
    controls: str = "(?!)"  # The pattern of the columns that are no genes.
    no_cell: tuple[str, str] | None = None  # A column, and its value in rows that are no cells.
    in_tissue: str = ""  # A column that is 0 for a spot with no tissue.
    total: str = ""  # A column with the number of a cell's transcripts.

    @property
    def has_text_matrix(self) -> bool:
        return self.matrices[0].endswith(".csv")


FIRST_COLUMN = ("",)  # As a key, whatever its name.

COSMX = Vendor(
    "CosMx",
    matrices=("exprMat_file.csv",),
    cells=("metadata_file.csv",),
    keys=(("fov", "cell_ID"),),
    place=("CenterX_global_px", "CenterY_global_px"),
    marks=("fov_positions_file.csv", "tx_file.csv"),
    own_names="cell",
    total="nCount_RNA",
    controls=r"(NegPrb|NegProbe|Negative|SystemControl|FalseCode)[ ._-]?\d+",
    no_cell=("cell_ID", "0"),  # It pools the transcripts of a field that no cell was given.
)

VENDORS = (
    Vendor(
        "Xenium",
        matrices=("cell_feature_matrix.h5", "cell_feature_matrix"),
        cells=("cells.parquet", "cells.csv"),
        keys=(("cell_id",),),
        place=("x_centroid", "y_centroid"),
        marks=("experiment.xenium",),
        total="total_counts",
    ),
    Vendor(
        "MERSCOPE",
        matrices=("cell_by_gene.csv",),
        cells=("cell_metadata.csv",),
        keys=(("EntityID",), ("cell",), FIRST_COLUMN),
        place=("center_x", "center_y"),
        marks=("detected_transcripts.csv", "micron_to_mosaic_pixel_transform.csv"),
        total="transcript_count",
        controls=r"(?i:blank)[ ._-]?\d+",
    ),
    COSMX,
    Vendor(
        "Visium",
        matrices=tuple(
            f"{kind}_feature_bc_matrix{ending}"
            for kind in ("filtered", "raw")
            for ending in (".h5", "")
        ),
        cells=("tissue_positions.parquet", "tissue_positions.csv", "tissue_positions_list.csv"),
        keys=(("barcode",),),
        place=("pxl_col_in_fullres", "pxl_row_in_fullres"),
        marks=("scalefactors_json.json",),
        header=(
            "barcode",
            "in_tissue",
            "array_row",
            "array_col",
            "pxl_row_in_fullres",
            "pxl_col_in_fullres",
        ),
        in_tissue="in_tissue",
    ),
)
