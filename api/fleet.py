"""Many devices at once, played from a table through the client's own steps. For trials."""

import hmac
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.answering import accept, answer
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.coins import Coins, derive_seed
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.schemas.reports import encode_each, file_bytes, read_file
from ldp_kmeans.server.kafka import KafkaTopic
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.storage import write_once
from ldp_kmeans.tables.users import Roster, RowCounts

_REPORTS_PER_FILE = 250_000


@dataclass(frozen=True)
class _MixedTickets(TicketKey):
    """The tickets of played devices, which must stay as they are until their run has ended."""

    seed: int
    by_user_id: bool

    def tickets(self, identities: np.ndarray) -> np.ndarray:
        return (public.keys_for if self.by_user_id else public.sequence)(self.seed, identities)


def play_devices(
    run: RunDirectory,
    round_index: int,
    roster: Roster,
    *,
    dropout: float = 0.0,
    topic: KafkaTopic | None = None,
    tell: Callable[[RowCounts], None] = lambda counts: None,
) -> int | None:
    """Writes the round's reports and returns their number, or None if the table has answered.

    The files are these devices' memory: while one is there, its reports are not drawn again.
    With a `topic` they are kept aside, and what they hold is sent there, again if need be.
    A device that drops out does so for the whole run.
    """
    published = accept(storage.read(run.round_file(round_index)), run.settings.epsilon)
    secret = _secret(run)
    table = _fingerprint(roster, secret)
    stem = f"round-{round_index:03d}-{table}"
    answered = run.file("devices", f"{stem}.answered")
    folder = run.file("devices", "sent") if topic else run.reports_folder
    # A user id is the same device in every table; a row number is one in its own table only.
    seed = derive_seed(secret, "tickets" if roster.by_user_id else f"tickets {table}")

    def draw() -> Iterator[np.ndarray]:
        coins = Coins(run.settings.seed)
        for block in replace(roster, ticket_key=_MixedTickets(b"", seed, roster.by_user_id)).blocks(
            tell, published.round.slots
        ):
            present = public.bits(public.keys_for(seed, block.tickets), 0, 24) >= dropout * 2**24
            yield answer(published, block.points[present], block.tickets[present], coins)

    total = None
    if not storage.exists(answered):
        total = 0
        for number, reports in enumerate(_in_files(draw())):
            file = storage.join(folder, f"{stem}-{number:05d}.avro")
            if not storage.exists(file):
                storage.write(file, file_bytes(reports))
            total += len(reports)
        storage.write(answered, b"")
    if topic:
        _send(folder, stem, topic)
    return total


def _send(folder: str, stem: str, topic: KafkaTopic) -> None:
    for entry in storage.list_files(folder):
        if entry.name.startswith(stem):
            with storage.open_file(storage.join(folder, entry.name)) as stream:
                topic.send(encode_each(read_file(stream)))


def _fingerprint(roster: Roster, secret: int) -> str:
    """A table is the same devices wherever it is moved. Without the secret this tells nothing."""
    digest = hmac.new(str(secret).encode(), digestmod="sha256")
    for file in dict.fromkeys(piece.file for piece in roster.pieces):
        with file.open() as stream:
            while chunk := stream.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()[:12]


def _secret(run: RunDirectory) -> int:
    """Stands in for the secrets that real devices keep to themselves."""
    if run.settings.seed is not None:
        return run.settings.seed
    return int(write_once(run.file("devices", "secret"), secrets.token_hex(16).encode()), 16)


def _in_files(batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= _REPORTS_PER_FILE:
            yield np.concatenate(held)
            held = []
    if sum(map(len, held)):
        yield np.concatenate(held)
