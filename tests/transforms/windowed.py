"""Two days of two regions, each with clusters of its own. Flink runs these graphs too."""

import pickle
from pathlib import Path

import apache_beam as beam
import numpy as np
from apache_beam.transforms import window

from tests import support

DAY, USERS = 86_400, 10_000
CENTERS = {
    (day, region): support.CENTERS * [1, sign] + [8 * day, 0]
    for day in (0, 1)
    for region, sign in (("north", 1), ("south", -1))
}


def pairs(pipeline, windows=None):
    """`(region, points)`, in daily windows unless others are given."""
    parts = [
        window.TimestampedValue((region, part), day * DAY + 3600 * hour)
        for (day, region), centers in CENTERS.items()
        for hour, part in enumerate(np.split(support.blobs(USERS, centers=centers), 2))
    ]
    stamped = pipeline | beam.Create(parts).with_output_types(object) | beam.Map(lambda part: part)
    return stamped | beam.WindowInto(windows or window.FixedWindows(DAY))


def northern(pairs):
    return pairs | beam.Filter(lambda pair: pair[0] == "north") | beam.Values()


def keep(folder):
    """A step that stores each `(key, Model)` with its window's first day, for `kept` to find."""
    folder = str(folder)

    def store(pair, span=beam.DoFn.WindowParam):
        day = None if isinstance(span, window.GlobalWindow) else int(span.start) // DAY
        with open(f"{folder}/{day}-{pair[0]}.model", "xb") as file:
            pickle.dump(((day, pair[0]), pair[1]), file)

    return beam.Map(store)


def kept(folder):
    return dict(pickle.loads(file.read_bytes()) for file in Path(folder).glob("*.model"))


def assert_each_has_its_own_clusters(models):
    for name, model in models.items():
        assert model.users == USERS and support.worst_miss(model.centers, CENTERS[name]) < 3, name
