"""Formats that are known but not read. Each is refused by its name, with the way to convert it."""

import re

from ...errors import InputError

READABLE = "Parquet, Feather, Zarr, .npy, .npz, .mat, .rds, .RData, .h5ad, spreadsheets, zip, PNG and TIFF"
_TO_CSV = "Write it as CSV, with pandas.{}(...).to_csv(...)"
_EXPORT = "Export the table of labels as CSV"
_BY_CONTENT = {
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run any code", "If you trust it, load it and save it as CSV"),
    rb"\x89HDF\r\n": (
        "HDF5",
        "If it is AnnData, name it .h5ad; if it holds counts from 10x Genomics, name it .h5 and give it to "
        "`dconsensus ensemble`; else save the labels with h5py and numpy.save",
    ),
    rb"SQLite format 3": ("a SQLite database", _TO_CSV.format("read_sql")),
    rb"\$FL[23]@": ("an SPSS file", _TO_CSV.format("read_spss")),
    rb"<stata_dta>": ("a Stata file", _TO_CSV.format("read_stata")),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "Unpack it with unzstd"),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7-Zip or RAR archive", "Unpack it, and name its files"),
    rb"(?s).{257}ustar": ("a tar archive", "Unpack it with tar -xf, and name its files"),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\xff\xd8\xff": ("a JPEG image, whose compression changes labels", "Save the labels as PNG or TIFF"),
    rb"(#[^\n]*\n)*\s*\(mclheader": ("in MCL's native matrix format", "Write one cluster a line, with mcxdump -icl"),
    rb"(;;[^\n]*\n|SPKR-INFO[^\n]*\n)*SPEAKER\s+\S+\s+\S+\s+[\d.]+\s+[\d.]+\s": (
        "RTTM, whose rows are turns in time",
        "Put the speakers on common frames first, one frame a row",
    ),
    rb"%%MatrixMarket": ("a Matrix Market file", "If it holds features, give it to `dconsensus ensemble`"),
    rb"#1\.[23]\s*\n\d+\s+\d+": ("a GCT file", "It holds features: name it .gct, and give it to `dconsensus ensemble`"),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|graphml|gexf)": ("XML or HTML", _EXPORT),
    rb"(?s)(Creator [^\n]*\n\s*)?(Version [^\n]*\n\s*)?graph\s*\[": ("a GML graph", "Export the table of nodes as CSV"),
    rb"(?is)(%[^\n]*\n|\s){0,200}@relation\s": ("an ARFF file", "Keep the lines after @data, which are CSV"),
    rb"\(+[^\s,()]*:\d[\d.e-]*,[^\n]*\)": ("a Newick tree", "Cut it into clusters, and save their labels as CSV"),
}
_BY_SUFFIX = {
    **dict.fromkeys((".pkl", ".pickle", ".joblib", ".pt"), _BY_CONTENT[rb"\x80[\x02-\x05]"]),
    ".dta": _BY_CONTENT[rb"<stata_dta>"],
    ".sas7bdat": ("a SAS file", _TO_CSV.format("read_sas")),
    ".orc": ("an ORC file", _TO_CSV.format("read_orc")),
    ".loom": ("a Loom file", "Convert it with anndata.io.read_loom(...).write_h5ad(...)"),
    **dict.fromkeys((".qs", ".qs2", ".fst"), ("in an R package's format", "In R, save it with saveRDS or write.csv")),
    **dict.fromkeys((".nii", ".mgz", ".nrrd"), ("a medical image", "Save each as .npy, and give --layout images")),
}  # fmt: skip


def _refuse(source: str, kind: str, way: str) -> None:
    raise InputError(f"{source} is {kind}, and is not read. {way}.")


def refuse_if_known(head: bytes, source: str) -> None:
    for magic, found in _BY_CONTENT.items():
        if re.match(magic, head[:4096]):
            _refuse(source, *found)


def refuse_by_suffix(suffix: str, source: str) -> None:
    if suffix in _BY_SUFFIX:
        _refuse(source, *_BY_SUFFIX[suffix])
