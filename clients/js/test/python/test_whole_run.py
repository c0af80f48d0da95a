import numpy as np

from clients.js.test.python.whole_run import DEVICES, javascript_run, python_costs
from ldp_kmeans.server.results import load_model

# Devices come in no fixed order, so this run cannot be seeded. Of 200 runs of the Python client,
# the worst had twice the excess cost of their 90th percentile.
MARGIN = 4


def test_javascript_devices_are_as_accurate_as_python_ones(tmp_path):
    played = javascript_run(tmp_path)
    ninetieth = np.percentile(list(python_costs(tmp_path)), 90)
    rounds = len(load_model(tmp_path / "run").rounds)
    print(f"\n{played} in {rounds} rounds; 9 in 10 Python runs cost under {ninetieth:.4f}")
    # A round closes at its quota, so the last few devices of a slow fleet may miss it.
    assert played.counted == played.sent > 0.85 * DEVICES
    assert played.cost - 1 <= MARGIN * (ninetieth - 1)
