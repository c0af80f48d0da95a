import numpy as np

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import add_tallies
from ldp_kmeans.protocols.adaptive import Adaptive
from ldp_kmeans.protocols.in_memory import enroll
from ldp_kmeans.protocols.progress import begin
from tests.protocols.adaptive.making import around, settings_for, spread_out


def test_small_blocks_are_gathered_and_every_user_still_reports_once():
    points = around(spread_out(2, 3), 400_000)
    asking, (whole,) = begin(Adaptive(settings_for(points, 1, 2))).round, enroll(points, 0)
    blocks = [Block(whole.points[start::50], whole.tickets[start::50]) for start in range(50)]
    batches = list(asking.batches(blocks))
    assert len(asking.questions) < len(batches) < 10
    gathered = add_tallies(
        (number, asking.questions[number].randomize(batch, Coins(0))) for number, batch in batches
    )
    for number, tally in asking.randomize(whole, Coins(0)):
        assert gathered[number].reports == tally.reports
        assert np.array_equal(gathered[number].totals, tally.totals)
