"""A file's ending never names another format than the one that it holds."""

from pathlib import Path

from ..errors import InputError

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
JSON_ENDINGS = (".json", ".txt")
NEXUS_ENDINGS = (".nxs", ".h5", ".hdf5", ".hdf")

# An ending that names no format, such as .dat or that of quartz-0.37, suits any file.
_NAMING_A_FORMAT = {
    *(*TABLE_ENDINGS, *JSON_ENDINGS, *NEXUS_ENDINGS),
    *(".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".opj", ".opju", ".parquet", ".feather"),
    *(".npy", ".npz", ".mat", ".nc", ".zarr", ".fits", ".pkl", ".pickle", ".db", ".sqlite"),
    *(".thz", ".tprj", ".jsonl", ".toml", ".yaml", ".yml", ".xml", ".py", ".ipynb"),
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".bmp", ".svg", ".eps", ".pdf"),
    *(".html", ".htm", ".md", ".tex", ".doc", ".docx", ".odt", ".pptx"),
    *(".zip", ".gz", ".bz2", ".xz", ".zst", ".tar", ".7z"),
}


def require_ending(path: Path, endings: tuple[str, ...]) -> None:
    """Refuse a name whose ending stands for another format than these endings do."""
    if path.suffix.lower() in _NAMING_A_FORMAT.difference(endings):
        cause = (
            "would be overwritten with another format"
            if path.is_file()
            else f"this cannot be saved as {path.suffix}"
        )
        raise InputError(f"{path}: {cause}; end the name in {' or '.join(endings)}")
