"""A table spread over files: its columns, and the pieces that it is cut into."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.columns import Matcher, check_dimension
from ldp_kmeans.tables.evidence import fold, settle
from ldp_kmeans.tables.failures import without_values
from ldp_kmeans.tables.formats import inspect_file
from ldp_kmeans.tables.listing import NoInput, find_files
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.pieces import Piece, stored
from ldp_kmeans.tables.source import Selection, Source

_DETECT_EVERYTHING = ReadOptions()


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    pieces: tuple[Piece, ...]
    # Each part of the layout that these files have, as "declared", "schema" or "inferred".
    layout: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()  # readings that the operator may not expect

    def count_rows(self) -> int:
        """From metadata for Parquet and .npy; otherwise a pass that converts no cells."""
        return sum(piece.count_rows() for piece in self.pieces)


def open_table(
    pattern: str,
    columns: Sequence[str] | None = None,
    *,
    user_id: str | None = None,
    options: ReadOptions = _DETECT_EVERYTHING,
) -> Table:
    """Finds the files and checks their columns, reading only the ends of each.

    Args:
        pattern: A file, a glob, a folder of part files or a Delta Lake table, local or remote.
        columns: The coordinates; by default the numeric columns of the first file with rows.
            The name of a list column `v` stands for `v_0`, `v_1` and so on.
        user_id: The column that says whose row it is.
        options: Settings for files that are ambiguous.

    Raises:
        InputError: There are no files or no rows, or a file is damaged or lacks a column.
        StorageError: A file cannot be reached.
    """
    if columns is not None:
        if not columns:
            raise InputError("no columns were asked for")
        check_dimension(len(columns), pattern)
    wanted = [*(columns or ()), *([] if user_id is None else [user_id])]
    sources = settle(list(_inspect_all(pattern, options, wanted)))
    if not sources:
        raise NoInput(f"{pattern}: the input is empty: it has no rows")
    matchers = [Matcher(source, user_id) for source in sources]
    names = matchers[0].expand(columns or matchers[0].default_names())
    check_dimension(len(names), sources[0].file)
    selections = [matcher.select(names) for matcher in matchers]
    _check_list_lengths(sources, selections)
    pieces: list[Piece] = []
    for source, selection in zip(sources, selections):
        for part in without_values(source.file, partial(source.split, stored(selection))):
            pieces.append(Piece(len(pieces), source.file, part, selection))

    how = "declared" if columns else "schema"
    layout = {"columns": "inferred" if any(one.has_inferred for one in matchers) else how}
    for name in (name for source in sources for name in source.options):
        layout[name] = "inferred" if getattr(options, name) is None else "declared"
    notes = list(_notes(names, sources[0], selections[0]))
    pages = (_guessed_page(source, options) for source in sources)
    if user_id is not None and (page := next(filter(None, pages), None)):
        notes.append(f"Ids are read as {page}, which is a guess; to be sure, give --encoding")
    return Table(tuple(names), tuple(pieces), tuple(layout.items()), tuple(notes))


def _inspect_all(pattern: str, options: ReadOptions, wanted: list[str]) -> Iterator[Source]:
    page = None
    for file in without_values(pattern, partial(find_files, pattern)):
        in_path = {fold(name) for name, _ in file.partitions}
        in_file = [name for name in wanted if fold(name) not in in_path]
        if source := without_values(file, partial(inspect_file, file, options, in_file, page)):
            page = page or _guessed_page(source, options)
            yield source


def _guessed_page(source: Source, options: ReadOptions) -> str | None:
    is_guess = options.encoding is None and not (source.encoding or "utf").startswith("utf")
    return source.encoding if is_guess else None


def _check_list_lengths(sources: list[Source], selections: list[Selection]) -> None:
    first: dict[int, tuple[int, Source]] = {}
    for source, selection in zip(sources, selections):
        for position, field in enumerate(selection.values):
            if field.length:
                length, other = first.setdefault(position, (field.length, source))
                if field.length != length:
                    raise InputError(
                        f"{source.file}, column {field.key!r}: its lists do not have {length} "
                        f"numbers, as those of {other.file} do"
                    )


def _notes(names: list[str], source: Source, selection: Selection) -> Iterator[str]:
    pairs = [(name, field.name) for name, field in zip(names, selection.values)]
    if renamed := [f"{name!r} is {own!r}" for name, own in pairs if fold(name) != fold(own)]:
        more = ", ..." * (len(renamed) > 3)
        yield f"{source.file}: columns are matched by position: {', '.join(renamed[:3])}{more}"
    for key, length in {field.key: field.length for field in selection.values}.items():
        if length and (used := sum(field.key == key for field in selection.values)) < length:
            yield f"{source.file}: only {used} of the {length} numbers in column {key!r} are used"
