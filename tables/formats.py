"""Tells a file's format from its first bytes, and loads only that format's reader."""

import importlib
from collections.abc import Sequence

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import Source

_SIGNATURES = {"parquet": b"PAR1", "avro": b"Obj\x01", "npy": b"\x93NUMPY"}
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive, .npz file or spreadsheet",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"ARROW1": "an Arrow (Feather) file",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x04\x22\x4d\x18": "compressed with LZ4",
    b"\xff\x06\x00\x00sNaPpY": "compressed with Snappy",
    b"\x78\x9c": "compressed with deflate (zlib)",
    b"\x78\x01": "compressed with deflate (zlib)",
    b"\xff\xff\xff\xff": "an Arrow stream",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_UNSUPPORTED_SUFFIXES = {  # these have no signature, or one that text may start with
    "deflate": "compressed with deflate (zlib)",
    "snappy": "compressed with Snappy",
    "lz4": "compressed with LZ4",
    "lzo": "compressed with LZO",
    "br": "compressed with Brotli",
    "orc": "an ORC file",
}


def inspect_file(
    file: File, options: ReadOptions, wanted: Sequence[str], earlier_page: str | None
) -> Source | None:
    """Describes a file, or gives None if it has no rows. `wanted` names help find a header."""
    if file.size == 0:
        return None
    name = _binary_format(file, options.format)
    if name:
        return importlib.import_module(f"{__package__}.{name}").inspect(file)

    from ldp_kmeans.tables.text import sample_text

    sample = sample_text(file, options.encoding, wanted, earlier_page)
    if sample is None:
        return None
    if options.format == "jsonl" if options.format else _looks_like_json(file, sample.data):
        from ldp_kmeans.tables import jsonl

        return jsonl.inspect(sample, options)
    from ldp_kmeans.tables import delimited

    return delimited.inspect(sample, options, wanted)


def _binary_format(file: File, declared: str | None) -> str | None:
    with file.open() as stream:
        start = stream.read(16)
    if declared is None:
        for name, signature in _SIGNATURES.items():
            # A header such as "PAR1,PAR2" goes on as text; Parquet does not.
            if start.startswith(signature) and not (start[4:5] in b",;\t|" and name == "parquet"):
                return name
    expected = declared or file.name.rpartition(".")[2].lower()
    known = (name for signature, name in _UNSUPPORTED.items() if start.startswith(signature))
    if description := next(known, _UNSUPPORTED_SUFFIXES.get(expected)):
        raise InputError(f"{file}: this is {description}; save the table as CSV or Parquet")
    if expected not in _SIGNATURES:
        return None
    if not start.startswith(_SIGNATURES[expected]):
        raise InputError(f"{file}: not in {expected} format; it is corrupt, or needs --format")
    return expected


def _looks_like_json(file: File, sample: bytes) -> bool:
    suffixes = file.name.lower().rpartition("/")[2].split(".")[1:]
    if {"json", "jsonl", "ndjson"}.intersection(suffixes):
        return True
    return sample.lstrip().startswith((b"{", b"[")) and not {"csv", "tsv"}.intersection(suffixes)
