import numpy as np
import pytest
from scipy.stats import chi2_contingency, chisquare

from ldp_kmeans.mechanisms.public import slots_of
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.progress import cohorts
from tests import support

ROWS = np.arange(200_000)


def test_a_ticket_is_aes_of_the_identity():
    # AES-256 of the zero block under the zero key starts with these bytes.
    tickets = TicketKey(bytes(32)).tickets(np.array([5, 0]))
    assert int(tickets[1]).to_bytes(8, "little").hex() == "dc95c078a2408989"


def test_each_key_is_fresh_long_and_never_shown():
    first, second = TicketKey.new(), TicketKey.new()
    assert first != second and len(first.secret) >= 16
    assert repr(first) == "TicketKey()"
    assert not np.intersect1d(first.tickets(ROWS), second.tickets(ROWS)).size


def test_a_ticket_does_not_depend_on_the_others_in_its_block():
    key = TicketKey.new(1)
    assert np.array_equal(key.tickets(ROWS)[77_777::3], key.tickets(ROWS[77_777::3]))


@pytest.mark.parametrize("identities", [ROWS, ROWS.astype(np.uint64) << np.uint64(44)])
def test_cohorts_are_uniform_and_independent(identities):
    edges = np.array([stop for _, stop in cohorts(protocol_for(support.settings()))])
    rounds, rerun = (
        edges.searchsorted(slots_of(TicketKey.new(seed).tickets(identities)), "right")
        for seed in (1, 2)
    )
    expected = np.diff(edges, prepend=0) / edges[-1] * len(ROWS)
    assert chisquare(np.bincount(rounds), expected).pvalue > 0.001
    # Of a row's place in the table, of its neighbour's round, and of its round in another run.
    for other in (ROWS * 10 // len(ROWS), ROWS % 8, np.roll(rounds, 1), rerun):
        table = np.zeros((len(edges), other.max() + 1))
        np.add.at(table, (rounds, other), 1)
        assert chi2_contingency(table).pvalue > 0.001
