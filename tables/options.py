"""What the user may say about a file that does not say it itself."""

from dataclasses import dataclass

from ldp_kmeans.mechanisms.errors import InputError

FORMATS = ("parquet", "avro", "csv", "tsv", "jsonl", "npy")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """Each setting is detected when it is None, and is the flag of the same name."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise InputError(f"--format must be one of {', '.join(FORMATS)}")
        if self.decimal not in (None, ".", ","):
            raise InputError("--decimal must be '.' or ','")
        if self.encoding is not None and not _is_text_encoding(self.encoding):
            raise InputError(f"--encoding {self.encoding!r} is unknown; try utf-8 or cp1252")
        if self.delimiter is not None:
            mark = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError("--delimiter must be one punctuation mark, 'tab' or 'space'")
            object.__setattr__(self, "delimiter", mark)


def _is_text_encoding(name: str) -> bool:
    try:
        "0".encode(name)
    except (LookupError, ValueError):
        return False
    return True
