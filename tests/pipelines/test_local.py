import pickle

import numpy as np

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.pipelines import local


def test_a_kept_cohort_lets_go_of_its_block_and_a_claimed_one_is_not_copied():
    whole = Block.of(np.ones((100, 2)), np.arange(100, dtype=np.uint64) << np.uint64(48))
    with local.link(print) as link:
        parked = link.park(whole.within((0, 10)))
        claimed = pickle.loads(pickle.dumps(parked))
    kept = local.on_its_own(parked)
    assert len(kept) == 10 and not np.shares_memory(kept.points, whole.points)
    assert local.on_its_own(claimed) is claimed
