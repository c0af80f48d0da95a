"""Decides which fields of a file are the table's columns."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_DIMENSION
from ldp_kmeans.tables.source import Field, Kind, Selection, Source

_MAX_FILE_WIDTH = 100_000  # used or not: each column costs time before any is chosen
_LISTED_NAMES = 12
_INDEX_NAMES = ("#", "index", "level_0", "__index_level_0__", "unnamed: 0")


def fold(name: str) -> str:
    """A name without the differences that people do not mean."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def check_dimension(count: int, where: object) -> None:
    if count > MAX_DIMENSION:
        raise InputError(f"{where}: {count} columns are more than the limit of {MAX_DIMENSION}")


def check_file_width(count: int, file: object) -> None:
    if count > _MAX_FILE_WIDTH:
        raise InputError(f"{file}: {count} columns are more than the limit of {_MAX_FILE_WIDTH}")


class Matcher:
    """Looks up names in one file."""

    def __init__(self, source: Source, user_id: str | None) -> None:
        self._source = source
        self._vectors = [field for field in source.fields if field.kind is Kind.VECTOR]
        self._by_name: dict[str, list[Field]] = defaultdict(list)
        for field in source.fields:
            self._by_name[fold(field.name)].append(field)
        self._user_id = None if user_id is None else self._require(user_id, [user_id])
        if self._user_id and self._user_id.kind is Kind.VECTOR:
            raise InputError(f"{source.file}: column {user_id!r} holds lists, not user ids")

    def default_names(self) -> list[str]:
        """The list column if there is one, else the numeric columns."""
        if len(self._vectors) > 1:
            raise InputError(
                f"{self._source.file}: several columns hold lists ({_listed(self._vectors)}); "
                "choose with --columns"
            )
        fields = self._vectors or self._numeric_fields()
        if not fields:
            raise InputError(f"{self._source.file}: no numeric columns found{self._hint()}")
        return [field.name for field in fields]

    def expand(self, names: Sequence[str]) -> list[str]:
        """Replaces the name of a list column with those of its elements."""
        expanded = []
        for name in names:
            field = self._find(name)
            if field and field.kind is Kind.VECTOR:
                expanded += [element.name for element in self._elements(field)]
            else:
                expanded.append(name)
        return expanded

    def select(self, names: Sequence[str]) -> Selection:
        fields = self._by_position(names) or [self._require(name, names) for name in names]
        seen = set()
        for field in fields:
            self._check_usable(field)
            if field in seen:
                raise InputError(f"{self._source.file}: column {field.name!r} is asked for twice")
            seen.add(field)
        return Selection(tuple(fields), self._user_id)

    def _numeric_fields(self) -> list[Field]:
        return [
            field
            for position, field in enumerate(self._source.fields)
            if field.kind is Kind.NUMBER
            and field != self._user_id
            and field.name.strip()
            and not (position == 0 and fold(field.name) in _INDEX_NAMES)
        ]

    def _elements(self, vector: Field) -> list[Field]:
        check_dimension(vector.length, self._source.file)
        return [_element(vector, position) for position in range(vector.length)]

    def _by_position(self, names: Sequence[str]) -> list[Field] | None:
        found = [self._find(name) for name in names]
        if self._source.has_names:
            if len(self._vectors) != 1 or any(found):
                return None
            fields = self._elements(self._vectors[0])
        else:
            if all(found):
                return None
            fields = [field for field in self._source.fields if field != self._user_id]
            if len(fields) != len(names):
                fields = self._numeric_fields()
        return fields if len(fields) == len(names) else None

    def _find(self, name: str) -> Field | None:
        alike = self._by_name.get(fold(name), [])
        matches = [field for field in alike if field.name == name] or alike
        if len(matches) > 1:
            raise InputError(
                f"{self._source.file}: {len(matches)} columns match {name!r}; rename all but one"
            )
        if matches:
            return matches[0]
        stem, _, position = name.strip().rpartition("_")
        vector = self._find(stem) if position.isdecimal() and self._vectors else None
        if vector and int(position) < vector.length:
            return _element(vector, int(position))
        return None

    def _require(self, name: str, asked: Sequence[str]) -> Field:
        if field := self._find(name):
            return field
        source = self._source
        if not source.has_names:
            detail = (
                f"the file has no header, and its {len(source.fields)} columns are called "
                "x0, x1 and so on"
            )
        elif source.header_line is None or self._has_any_like(asked):
            detail = f"the columns are {_listed(source.fields)}"
        else:
            # Nothing shows that this line is a header, so it is not quoted.
            detail = f"line {source.header_line} was taken as the header{self._hint()}"
        raise InputError(f"{source.file}: no column {name!r}; {detail}")

    def _has_any_like(self, names: Sequence[str]) -> bool:
        return not set(map(_letters, names)).isdisjoint(map(_letters, self._by_name))

    def _check_usable(self, field: Field) -> None:
        file = self._source.file
        if field == self._user_id:
            raise InputError(f"{file}: column {field.name!r} is both the user id and a coordinate")
        if field.kind in (Kind.OTHER, Kind.VECTOR):
            line = f", line {field.text_line}" if field.text_line else ""
            raise InputError(f"{file}{line}, column {field.name!r}: does not hold numbers")

    def _hint(self) -> str:
        if self._source.header_line is None:
            return ""
        return " (if the file is misread, see --delimiter, --encoding and --no-header)"


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, fold(name))) or name


def _element(vector: Field, position: int) -> Field:
    return vector._replace(name=f"{vector.name}_{position}", kind=Kind.NUMBER, element=position)


def _listed(fields: Sequence[Field]) -> str:
    names = [
        repr(field.name[:60]) + (f" (a list of {field.length})" if field.length else "")
        for field in fields[:_LISTED_NAMES]
    ]
    more = len(fields) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")
