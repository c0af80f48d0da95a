"""Codecs: each one says how a value is written as JSON, and how it is read back.

A `Record` spells out its stored names, so the class behind it can be renamed or rearranged without
touching a stored file. Reading trusts nothing, as devices parse a server's parameters with these:
a field that is missing, unknown or of the wrong type raises one of `DAMAGE`.
"""

import base64
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError

DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, RecursionError)

_DTYPES = ("bool", "uint8", "int8", "int16", "int32", "int64", "uint64", "float32", "float64")
_REQUIRED = object()


class Codec(ABC):
    @abstractmethod
    def write(self, value: Any) -> Any:
        """The value as plain lists, dicts, numbers and text."""

    @abstractmethod
    def read(self, plain: Any) -> Any: ...


@dataclass(frozen=True)
class _Scalar(Codec):
    kind: type

    def write(self, value: Any) -> Any:
        return self.kind(value)

    def read(self, plain: Any) -> Any:
        return _expect(plain, self.kind)


class _Float(Codec):
    def write(self, value: Any) -> Any:
        return float(value) if math.isfinite(value) else str(value)  # JSON has no such numbers

    def read(self, plain: Any) -> float:
        return float(plain if plain in ("nan", "inf", "-inf") else _expect(plain, float, int))


class _Array(Codec):
    def write(self, value: np.ndarray) -> Any:
        packed = base64.b64encode(value.astype(value.dtype.newbyteorder("<")).tobytes())
        return {"dtype": value.dtype.name, "shape": list(value.shape), "base64": packed.decode()}

    def read(self, plain: Any) -> np.ndarray:
        shape, dtype = Many(INT).read(_expect(plain, dict)["shape"]), plain["dtype"]
        packed = base64.b64decode(plain["base64"], validate=True)
        # An empty array could claim any other size for free.
        if dtype not in _DTYPES or not all(0 <= size <= len(packed) + 65536 for size in shape):
            raise TypeError
        stored = np.frombuffer(packed, np.dtype(dtype).newbyteorder("<"))
        return stored.reshape(shape).astype(dtype)


INT, TEXT, BOOL, FLOAT, ARRAY = _Scalar(int), _Scalar(str), _Scalar(bool), _Float(), _Array()


@dataclass(frozen=True)
class Maybe(Codec):
    """A value or None."""

    present: Codec

    def write(self, value: Any) -> Any:
        return None if value is None else self.present.write(value)

    def read(self, plain: Any) -> Any:
        return None if plain is None else self.present.read(plain)


@dataclass(frozen=True)
class Many(Codec):
    """A tuple of any length."""

    item: Codec

    def write(self, value: Any) -> Any:
        return [self.item.write(item) for item in value]

    def read(self, plain: Any) -> tuple[Any, ...]:
        return tuple(self.item.read(item) for item in _expect(plain, list))


@dataclass(frozen=True)
class Pair(Codec):
    first: Codec
    second: Codec

    def write(self, value: Any) -> Any:
        return [self.first.write(value[0]), self.second.write(value[1])]

    def read(self, plain: Any) -> tuple[Any, Any]:
        first, second = _expect(plain, list)
        return self.first.read(first), self.second.read(second)


@dataclass(frozen=True)
class Field:
    """A record's field that needs more than a codec.

    A field that is added to a released format takes a `default`. Files without the field then
    open, and the field is left out while it has that value, so that earlier readers, which refuse
    what they do not know, still take every file that does not use it.
    """

    codec: Codec
    attribute: str | None = None  # if the class has another name for it
    default: Any = _REQUIRED

    def is_default(self, value: Any) -> bool:
        return type(value) is type(self.default) and value == self.default


class Record(Codec):
    """An object of `cls`, under the stored names that `fields` gives.

    `build`, if given, takes the attributes in place of `cls`: that is where a migration goes.
    """

    def __init__(
        self,
        cls: type,
        kind: str | None = None,
        build: Callable[..., Any] | None = None,
        /,
        **fields: Codec | Field,
    ) -> None:
        self.cls, self.kind, self._build = cls, kind, build or cls
        self._fields = {
            name: field if isinstance(field, Field) else Field(field)
            for name, field in fields.items()
        }

    @property
    def attributes(self) -> list[str]:
        return [field.attribute or name for name, field in self._fields.items()]

    def write(self, value: Any) -> dict[str, Any]:
        plain: dict[str, Any] = {"kind": self.kind} if self.kind else {}
        for name, field in self._fields.items():
            held = getattr(value, field.attribute or name)
            if not field.is_default(held):
                plain[name] = field.codec.write(held)
        return plain

    def read(self, plain: Any) -> Any:
        stored, attributes = dict(_expect(plain, dict)), {}
        if stored.pop("kind", None) != self.kind:
            raise TypeError
        for name, field in self._fields.items():
            absent = name not in stored and field.default is not _REQUIRED
            value = field.default if absent else field.codec.read(stored.pop(name))
            attributes[field.attribute or name] = value
        if stored:
            raise InputError("it is damaged, or holds a field that needs a newer ldp-kmeans")
        return self._build(**attributes)


class OneOf(Codec):
    """One of several records, told apart by `kind`. Of two for one class, the later is written."""

    def __init__(self, *records: Record) -> None:
        self.by_kind = {record.kind: record for record in records}
        self._by_class = {record.cls: record for record in records}

    def write(self, value: Any) -> Any:
        return self._by_class[type(value)].write(value)

    def read(self, plain: Any) -> Any:
        kind = _expect(_expect(plain, dict)["kind"], str)
        if kind not in self.by_kind:
            raise InputError("it holds a kind of question or state that needs a newer ldp-kmeans")
        return self.by_kind[kind].read(plain)


def _expect(plain: Any, *allowed: type) -> Any:
    if type(plain) not in allowed:
        raise TypeError
    return plain
