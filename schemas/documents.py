"""JSON documents: a record, with the name and the version of its format."""

import json
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.codec import DAMAGE, Record

T = TypeVar("T")


@dataclass(frozen=True)
class Document(Generic[T]):
    name: str
    record: Record
    version: int = 1
    indent: int | None = None

    def dumps(self, value: T) -> bytes:
        head = {"format": f"ldp-kmeans/{self.name}", "version": self.version}
        document = {**head, **self.record.write(value)}
        return json.dumps(document, indent=self.indent, allow_nan=False).encode() + b"\n"

    def loads(self, content: bytes | str, source: str) -> T:
        """Raises InputError, naming `source`, for anything but a whole document of this format."""
        try:
            document = json.loads(content)
            if (
                not isinstance(document, dict)
                or document.pop("format", None) != f"ldp-kmeans/{self.name}"
            ):
                raise InputError(f"it is not an ldp-kmeans {self.name} document")
            check_version(document.pop("version", None), self.version)
            value: T = self.record.read(document)
            return value
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        except DAMAGE:
            raise InputError(f"{source}: the {self.name} document is damaged") from None


def check_version(found: Any, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError("it has no valid format version")
    if found > newest:
        raise InputError(f"it has format version {found}, which needs a newer ldp-kmeans")
