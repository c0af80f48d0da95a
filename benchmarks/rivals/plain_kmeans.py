"""METHOD TABLE.parquet K [BOUNDS.json]: non-private k-means as a whole process, for its speed.

METHOD is `scikit-learn`, `faiss` (on all points) or `faiss-default` (on 256 points a centre). Each
gets the same points as `fit`, in float32, which is their faster case.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

method, file, k, *bounds_file = sys.argv[1:]
table = pq.read_table(file)
if table.num_columns == 1:
    points = table[0].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
else:
    points = np.stack([column.to_numpy() for column in table.columns], axis=1, dtype=np.float32)
if bounds_file:
    bounds = json.loads(Path(*bounds_file).read_text())
    low, high = np.array([bounds[name] for name in table.column_names], np.float32).T
    np.clip(points, low, high, out=points)
    points /= high - low

if method == "scikit-learn":
    from sklearn.cluster import KMeans

    KMeans(int(k), n_init=1).fit(points)
else:
    import faiss

    limit = {"faiss": {"max_points_per_centroid": len(points)}, "faiss-default": {}}[method]
    faiss.Kmeans(points.shape[1], int(k), **limit).train(points)
