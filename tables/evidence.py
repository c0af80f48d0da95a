"""Settles what each column holds, from the samples of all of a table's files together.

A column's name is published if the column is used, so no single row may decide that. Between the
evidence that leaves a column out and the evidence that takes it in lies a band that is refused.
"""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.source import SAMPLE_ROWS, FileField, Kind, Source, Support, Votes

_PLAIN_ROWS = 10  # or a third of a sample that is smaller
_PLAIN_SHARE = 0.01  # of a sample that is larger


def fold(name: str) -> str:
    """A name without the differences that people do not mean."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def kind_of(votes: Votes) -> Kind:
    """Stray words must not hide a numeric column: they are reported when it is read."""
    if not any(votes):
        return Kind.EMPTY
    if 3 * max(votes.numbers, votes.lists) < sum(votes):
        return Kind.OTHER
    return Kind.VECTOR if votes.lists > votes.numbers else Kind.NUMBER


def settle(sources: Sequence[Source]) -> list[Source]:
    """The files, each with what the others show of its columns."""
    sources = _with_shared_names(sources)
    columns = [_by_name(source) for source in sources]
    peers = defaultdict(list)
    for fields in columns:
        for name, field in fields:
            peers[name].append(field)
    rows = sum(source.sampled_rows for source in sources)
    pooled = {name: _pool(fields, rows) for name, fields in peers.items()}
    settled = []
    for source, fields in zip(sources, columns):
        if source.omits_nulls:
            present = dict(fields)
            absent = {name: alike[0].name for name, alike in peers.items() if name not in present}
            fields += [(name, FileField(key, Kind.EMPTY, key)) for name, key in absent.items()]
        settled.append(replace(source, fields=[_adopt(own, pooled[name]) for name, own in fields]))
    return settled


def _with_shared_names(sources: Sequence[Source]) -> Sequence[Source]:
    """Parts with no header, as `split` leaves them, take the names of the parts that have one."""
    named = [source for source in sources if source.has_names]
    if len(named) in (0, len(sources)):
        return sources
    names = [field.name for field in named[0].fields]
    agree = len({tuple(fold(field.name) for field in source.fields) for source in named}) == 1

    def with_names(source: Source) -> Source:
        if not (agree and 0 <= len(names) - len(source.fields) <= source.spare_cells):
            raise InputError(
                f"{source.file}: it has no column names, and those of {named[0].file} may not fit "
                "it; give every part a header"
            )
        fields = [field._replace(name=name) for field, name in zip(source.fields, names)]
        return replace(source, fields=fields, has_names=True)

    return [source if source.has_names else with_names(source) for source in sources]


def _by_name(source: Source) -> list[tuple[str, FileField]]:
    """Each field with the name under which other files know it."""
    names = [fold(field.name) for field in source.fields]
    times = Counter(names)
    return [
        (name if times[name] == 1 else f"{field.name}\0{field.key}", field)
        for name, field in zip(names, source.fields)
    ]


def _pool(fields: list[FileField], rows: int) -> FileField:
    first = next((field for field in fields if field.kind is not Kind.EMPTY), fields[0])
    if first.votes is None:
        return first
    votes = Votes(*map(sum, zip(*map(_votes_of, fields))))
    shown = max(votes.numbers, votes.lists)
    needed = max(min(_PLAIN_ROWS, math.ceil(rows / 3)), _PLAIN_SHARE * rows)
    support = Support.PLAIN
    if shown < needed:
        support = Support.NONE if shown <= min(1, needed - 2) or not shown else Support.THIN
    length = next((field.length for field in fields if field.length), 0)
    kind = kind_of(votes)
    if kind is Kind.EMPTY or (kind is Kind.OTHER and first.kind is Kind.NESTED):
        kind = first.kind
    return first._replace(kind=kind, length=length, votes=votes, support=support)


def _votes_of(field: FileField) -> Votes:
    """A schema speaks for all of its file's rows."""
    is_text = field.kind in (Kind.OTHER, Kind.NESTED)
    holds = (field.kind is Kind.NUMBER, field.kind is Kind.VECTOR, is_text)
    return field.votes or Votes(*(SAMPLE_ROWS * one for one in holds))


def _adopt(own: FileField, pooled: FileField) -> FileField:
    if own.votes is None and own.kind is not Kind.EMPTY:
        return own
    kind = pooled.kind
    if own.kind is Kind.VECTOR and kind is not Kind.OTHER:
        kind = Kind.VECTOR
    elif kind is Kind.VECTOR and isinstance(own.key, int):  # a cell of a CSV file is never a list
        kind = Kind.OTHER
    length = (own.length or pooled.length) if kind is Kind.VECTOR else 0
    return own._replace(kind=kind, length=length, votes=pooled.votes, support=pooled.support)
