"""`ldp-kmeans audit`'s own search and bound, on reports that the TypeScript client drew."""

import shutil
from functools import cache

import numpy as np
import pytest

from clients.js.test.python import node
from ldp_kmeans.audit import audit, built_in_targets
from ldp_kmeans.schemas.reports import decode_each
from tests import support

EPSILON, SEED = 1.0, 14
TRIALS = 100_000
DEVICE_TRIALS = 6_001  # whole devices are some hundred times slower

# A line of src/randomizer.ts, and a faulty one for its place.
PLANTED = {
    "favoured symbols get a fifth more": ("= expm1(epsilon)", "= 1.2 * expm1(epsilon)"),
    "low coins are too rare": ("(coin < limit)", "(coin < limit && (coin > 2 ** 30 || coin % 2))"),
    "no point is never symbol 0": ("Math.floor(coinBelow(", "1 | Math.floor(coinBelow("),
}


@cache
def targets():
    return list(built_in_targets(EPSILON, SEED))


def of_kinds(*kinds):
    return [target for target in targets() if target.question.query.kind in kinds]


def findings(chosen, trials, package=node.PACKAGE):
    """With DEVICE_TRIALS, each report that the bound rests on is the bytes of a new `Device`."""
    with node.driver(package=package, seed=str(SEED)) as call:

        def client(parameters, point, ticket, count):
            request = (parameters.to_bytes(), ticket, point, count)
            if count != DEVICE_TRIALS:
                return np.array(call("symbols", *request))
            reports, malformed = decode_each(map(bytes.fromhex, call("reports", *request)))
            assert not malformed
            return reports["symbol"]

        found = list(audit(chosen, trials, SEED, client))
    print("".join(f"\n{one.measured:.3f} of {one.claimed:g}: {one.question}" for one in found))
    return found


def test_the_bound_holds_for_every_kind_of_question():
    found = findings(targets(), TRIALS)
    assert {finding.question.split()[0] for finding in found} == support.query_kinds()
    assert [finding for finding in found if finding.violated] == []
    # A client that sent pure noise would pass the line above.
    assert np.median([finding.measured for finding in found]) > 0.9 * EPSILON


def test_the_bound_holds_for_whole_devices():
    found = findings(of_kinds("offsets", "grid-cell"), DEVICE_TRIALS)
    assert [finding for finding in found if finding.violated] == []
    assert min(finding.measured for finding in found) > 0.5 * EPSILON


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_bias_is_caught(fault, tmp_path):
    for folder in ("src", "simulation", "test"):
        shutil.copytree(node.PACKAGE / folder, tmp_path / folder)
    shutil.copy(node.PACKAGE / "package.json", tmp_path)
    file, (sound, faulty) = tmp_path / "src/randomizer.ts", PLANTED[fault]
    assert file.read_text().count(sound) == 1
    file.write_text(file.read_text().replace(sound, faulty))
    assert any(finding.violated for finding in findings(of_kinds("grid-cell"), TRIALS, tmp_path))
