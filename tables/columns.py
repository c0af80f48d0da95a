"""Decides which fields of a file are the table's columns."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_DIMENSION
from ldp_kmeans.tables.evidence import fold
from ldp_kmeans.tables.source import FileField, Kind, Selection, Source, Support

_MAX_FILE_WIDTH = 100_000  # used or not: each column costs time before any is chosen
_LISTED_NAMES = 12
# What pandas and R call a row index, once it has been saved and perhaps loaded again.
_is_index = re.compile(r"|#|index|level_0|__index_level_\d+__|unnamed: 0(\.\d+)*|\.\.\.1").fullmatch


def check_dimension(count: int, where: object) -> None:
    if count > MAX_DIMENSION:
        raise InputError(f"{where}: {count} columns are more than the limit of {MAX_DIMENSION}")


def check_file_width(count: int, file: object) -> None:
    if count > _MAX_FILE_WIDTH:
        raise InputError(f"{file}: {count} columns are more than the limit of {_MAX_FILE_WIDTH}")


class Matcher:
    """Looks up names in one file, and among the partitions that it lies in."""

    def __init__(self, source: Source, user_id: str | None) -> None:
        self._source = source
        self._by_name: dict[str, list[FileField]] = defaultdict(list)
        for field in source.fields:
            self._by_name[fold(field.name)].append(field)
        for name, cell in source.file.partitions:
            self._by_name.setdefault(fold(name), [FileField(name, Kind.INDEX, name, constant=cell)])
        self._has_lists = any(field.length for field in source.fields)
        self._user_id = None if user_id is None else self._require(user_id, [user_id])
        if self._user_id and self._user_id.kind is Kind.VECTOR:
            raise InputError(f"{source.file}: column {user_id!r} holds lists, not user ids")
        self.has_inferred = False  # whether rows, and not only names and types, chose the columns

    def default_names(self) -> list[str]:
        """The list column if there is one, else the numeric columns."""
        vectors = self._fields_of(Kind.VECTOR)
        if len(vectors) > 1:
            raise InputError(
                f"{self._source.file}: several columns hold lists ({_listed(vectors)}); "
                "choose with --columns"
            )
        fields = vectors or self._fields_of(Kind.NUMBER)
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

    def _fields_of(self, kind: Kind) -> list[FileField]:
        fields = self._candidates(kind)
        if any(field.support is Support.THIN for field in fields):
            # The name may come from those few rows too, so it is not quoted.
            raise InputError(
                f"{self._source.file}: a column is filled in too few rows to tell whether it is "
                "a coordinate; choose with --columns"
            )
        self.has_inferred |= any(field.votes for field in self._source.fields)
        return fields

    def _candidates(self, kind: Kind) -> list[FileField]:
        return [
            field
            for field in self._source.fields
            if field.kind is kind
            and field.support is not Support.NONE
            and field != self._user_id
            and not _is_index(fold(field.name))
        ]

    def _elements(self, vector: FileField) -> list[FileField]:
        if vector.support is not Support.PLAIN:
            raise InputError(
                f"{self._source.file}: too few rows of column {vector.name!r} hold a list to tell "
                f"its length; name its elements ({vector.name}_0 and so on) with --columns"
            )
        check_dimension(vector.length, self._source.file)
        self.has_inferred |= vector.votes is not None
        return [_element(vector, position) for position in range(vector.length)]

    def _by_position(self, names: Sequence[str]) -> list[FileField] | None:
        found = [self._find(name) for name in names]
        if all(found):
            return None
        if self._source.has_names:
            vectors = self._candidates(Kind.VECTOR)
            if any(found) or len(vectors) != 1 or self._candidates(Kind.NUMBER):
                return None
            fields = self._elements(vectors[0])
        else:
            fields = [field for field in self._source.fields if field != self._user_id]
            if len(fields) != len(names):
                fields = self._fields_of(Kind.NUMBER)
        return fields if len(fields) == len(names) else None

    def _find(self, name: str) -> FileField | None:
        alike = self._by_name.get(fold(name), [])
        matches = [field for field in alike if field.name == name] or alike
        if len(matches) > 1:
            raise InputError(
                f"{self._source.file}: {len(matches)} columns match {name!r}; rename all but one"
            )
        if matches:
            return matches[0]
        stem, _, position = name.strip().rpartition("_")
        vector = self._find(stem) if position.isdecimal() and self._has_lists else None
        if vector and int(position) < vector.length:
            return _element(vector, int(position))
        return None

    def _require(self, name: str, asked: Sequence[str]) -> FileField:
        if field := self._find(name):
            return field
        source = self._source
        if "." in name and (outer := self._find(name.partition(".")[0])):
            detail = f"fields nested in {outer.name!r} are not read, so save them as columns"
        elif not source.has_names:
            detail = (
                f"the file has no header, and its {len(source.fields)} columns are called "
                "x0, x1 and so on"
            )
        elif source.header_line is None or self._has_any_like(asked):
            detail = f"the columns are {_listed(_shared_fields(source))}"
        else:
            # Nothing shows that this line is a header, so it is not quoted.
            detail = f"line {source.header_line} was taken as the header{self._hint()}"
        raise InputError(f"{source.file}: no column {name!r}; {detail}")

    def _has_any_like(self, names: Sequence[str]) -> bool:
        own = (_letters(field.name) for field in self._source.fields)
        return not set(map(_letters, names)).isdisjoint(own)

    def _check_usable(self, field: FileField) -> None:
        file = self._source.file
        if field == self._user_id:
            raise InputError(f"{file}: column {field.name!r} is both the user id and a coordinate")
        if field.kind in (Kind.OTHER, Kind.VECTOR, Kind.NESTED):
            line = f", line {field.text_line}" if field.text_line else ""
            nested = "; nested fields are not read" * (field.kind is Kind.NESTED)
            raise InputError(f"{file}{line}, column {field.name!r}: does not hold numbers{nested}")

    def _hint(self) -> str:
        if any(field.kind is Kind.NESTED for field in self._source.fields):
            return "; nested fields are not read"
        if self._source.header_line is None:
            return ""
        return " (if the file is misread, see --delimiter, --encoding and --no-header)"


def _shared_fields(source: Source) -> Sequence[FileField]:
    """A JSON key that only one row has is that row's own text, and is not quoted."""
    shared = [field for field in source.fields if field.votes is None or sum(field.votes) > 1]
    return shared if source.omits_nulls and shared else source.fields


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, fold(name))) or name


def _element(vector: FileField, position: int) -> FileField:
    return vector._replace(name=f"{vector.name}_{position}", kind=Kind.NUMBER, element=position)


def _listed(fields: Sequence[FileField]) -> str:
    names = [
        repr(field.name[:60]) + (f" (a list of {field.length})" if field.length else "")
        for field in fields[:_LISTED_NAMES]
    ]
    more = len(fields) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")
