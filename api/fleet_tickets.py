"""The tickets of played devices, which must stay as they are until their run has ended."""

import hmac
import secrets
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.fleet_memory import first_release_files
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.coins import derive_seed
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.schemas.run_files import PLAYED_DEVICES, PlayedDevices
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.tables.users import Roster


@dataclass(frozen=True)
class _MixedTickets(TicketKey):
    """The first release's, which can be inverted. Only a run that it began to answer has them."""

    seed: int
    by_user_id: bool

    def tickets(self, identities: np.ndarray) -> np.ndarray:
        return (public.keys_for if self.by_user_id else public.sequence)(self.seed, identities)


def enrolled(run: RunDirectory, roster: Roster) -> tuple[Roster, int]:
    """The roster with its devices' tickets, and a seed for which of them are silent."""
    devices = _played_devices(run)
    secret = int(devices.secret)
    # A user id is the same device in every table; a row number is one in its own table only.
    purpose = "tickets" if roster.by_user_id else f"tickets {_fingerprint(roster, secret)}"
    seed = derive_seed(secret, purpose)
    if devices.mixed_tickets:
        key = _MixedTickets(b"", seed, roster.by_user_id)
        return replace(roster, ticket_key=key, ids_as_written=True), seed
    keyed = TicketKey(hmac.digest(devices.secret.encode(), purpose.encode(), "sha256"))
    return replace(roster, ticket_key=keyed), seed


def _played_devices(run: RunDirectory) -> PlayedDevices:
    """Settled by the first table that answers the run."""
    file, old_secret = run.file("devices", "played.json"), run.file("devices", "secret")
    if not storage.exists(file):
        secret = secrets.randbits(256) if run.settings.seed is None else run.settings.seed
        left = [entry.name for entry in storage.list_files(run.file("devices"))]
        if "secret" in left:
            secret = int(storage.read(old_secret), 16)
        begun = run.settings.edition == 1 and bool(left or first_release_files(run))
        storage.write_once(file, PLAYED_DEVICES.dumps(PlayedDevices(str(secret), begun)))
    return PLAYED_DEVICES.loads(storage.read(file), file)


def _fingerprint(roster: Roster, secret: int) -> str:
    """A table is the same devices wherever it is moved. Without the secret this tells nothing."""
    digest = hmac.new(str(secret).encode(), digestmod="sha256")
    for file in dict.fromkeys(piece.file for piece in roster.pieces):
        with file.open() as stream:
            while chunk := stream.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()[:12]
