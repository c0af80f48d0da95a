"""From flags to a domain, and to a table's users."""

import argparse
import csv
import json
from collections.abc import Sequence
from typing import Any

from ldp_kmeans import storage
from ldp_kmeans.cli import terminal
from ldp_kmeans.mechanisms.domain import WHY_BOUNDS, Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.protocols.settings import check_request
from ldp_kmeans.tables import ReadOptions, Table, open_table
from ldp_kmeans.tables.users import Roster

_SHOWN_COLUMNS = 12


def table_of(arguments: argparse.Namespace, columns: Sequence[str] | None) -> Table:
    options = ReadOptions(
        arguments.format,
        arguments.encoding,
        arguments.delimiter,
        arguments.decimal,
        arguments.header,
    )
    table = open_table(arguments.input, columns, user_id=arguments.user_id, options=options)
    show_notes(table)
    return table


def show_notes(table: Table) -> None:
    for note in table.notes:
        terminal.note(note)


def roster_of(arguments: argparse.Namespace) -> Roster:
    """Opens INPUT under --bounds, --radius or --metric cosine."""
    check_request(arguments.k, arguments.epsilon, 1)
    _require_domain(arguments)
    if arguments.bounds:
        domain = domain_of(arguments)
        table = table_of(arguments, domain.columns)
        if table.columns != domain.columns:  # a list column's bounds hold for each of its entries
            domain = _spread_over(domain, table.columns)
    else:
        table = table_of(arguments, _named_columns(arguments))
        domain = _round_domain(arguments, table.columns)
        if arguments.columns is None:
            shown = ", ".join(table.columns[:_SHOWN_COLUMNS])
            more = ", ..." * (domain.dimension > _SHOWN_COLUMNS)
            terminal.note(f"Using the {domain.dimension} numeric columns: {shown}{more}")
    return Roster.of(table, domain, TicketKey.new(arguments.seed), arguments.user_id)


def with_users(roster: Roster, stated: int | None) -> tuple[Roster, int]:
    if stated is not None:
        return roster, stated
    roster, users = roster.counted()
    if not users:
        raise InputError("the input has no users")
    return roster, users


def domain_of(arguments: argparse.Namespace) -> Domain:
    """The domain as far as flags alone give it."""
    _require_domain(arguments)
    columns = _named_columns(arguments)
    if not arguments.bounds:
        if not columns:
            flag = "--metric cosine" if arguments.radius is None else "--radius"
            raise InputError(f"{flag} needs --columns here, as there is no table to name them")
        return _round_domain(arguments, columns)
    bounds = _read_bounds(arguments.bounds)
    for column in columns or ():
        if column not in bounds:
            raise InputError(f"{arguments.bounds}: there are no bounds for column {column!r}")
    return Domain.box({column: bounds[column] for column in columns or bounds}, arguments.scale)


def _require_domain(arguments: argparse.Namespace) -> None:
    has_limits = arguments.bounds or arguments.radius is not None
    if arguments.metric == "cosine":
        if has_limits or arguments.scale == "bounds":
            raise InputError("--metric cosine takes no --bounds, --radius or --scale bounds")
    elif not has_limits:
        raise InputError(f"give public limits with --bounds FILE or --radius R: {WHY_BOUNDS}")


def _round_domain(arguments: argparse.Namespace, columns: Sequence[str]) -> Domain:
    if arguments.metric == "cosine":
        return Domain.sphere(columns)
    return Domain.ball(columns, arguments.radius)


def _named_columns(arguments: argparse.Namespace) -> list[str] | None:
    if arguments.columns is None:
        return None
    names = next(csv.reader([" ".join(arguments.columns.splitlines())], skipinitialspace=True), [])
    names = [name.strip() for name in names]
    if not names or "" in names or len(set(names)) < len(names):
        raise InputError("--columns needs distinct names with commas between them")
    return names


def _read_bounds(path: str) -> dict[str, Any]:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{path}: a column is named twice")
        return dict(pairs)

    if not storage.exists(path):
        raise InputError(f"{path}: no such bounds file")
    with storage.open_file(path) as stream:
        content = stream.read(MAX_LINE_BYTES + 1)
    if len(content) > MAX_LINE_BYTES:
        raise InputError(f"{path}: too large for a bounds file, over {MAX_LINE_BYTES >> 20} MiB")
    expected = 'bounds must be JSON like {"column": [low, high], ...}'
    try:
        try:
            bounds = json.loads(content, object_pairs_hook=distinct)  # finds UTF-8, -16 and -32
        except UnicodeDecodeError:
            bounds = json.loads(content.decode("cp1252", "replace"), object_pairs_hook=distinct)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {expected}") from None
    except RecursionError:
        bounds = None
    if not isinstance(bounds, dict) or not bounds:
        raise InputError(f"{path}: {expected}")
    return bounds


def _spread_over(domain: Domain, columns: Sequence[str]) -> Domain:
    pairs = dict(zip(domain.columns, zip(domain.low, domain.high)))
    bounds = {name: pairs.get(name) or pairs[name.rpartition("_")[0]] for name in columns}
    return Domain.box(bounds, domain.scale)
