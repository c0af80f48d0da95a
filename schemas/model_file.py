"""model.avro: one record under model.avsc."""

import io
import math
from dataclasses import replace
from typing import Any

import fastavro
import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.avro import schema
from ldp_kmeans.schemas.codec import Maybe
from ldp_kmeans.schemas.documents import check_version
from ldp_kmeans.schemas.domain import DOMAIN
from ldp_kmeans.schemas.outcomes import CENTRAL, GUARANTEE, HISTORY, PARTICIPATION

MODEL_FILE = "model.avro"
VERSION = 2  # only cosine models need it: a reader of version 1 would take them for Euclidean
_OPTIONAL_FIELDS = {
    "size_error": "size_errors",
    "center_error": "errors",
    "confidence_radius": "confidence_radii",
    "radius": "radii",
}


def model_bytes(model: Model) -> bytes:
    stream = io.BytesIO()
    # A fixed sync marker makes equal models equal files.
    fastavro.writer(stream, schema("model"), [model_record(model)], sync_marker=b"ldp-kmeans-model")
    return stream.getvalue()


def parse_model(content: bytes, source: str) -> Model:
    try:
        (record,) = fastavro.reader(io.BytesIO(content))
        return _model(record)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except Exception:  # fastavro raises many kinds on damaged input
        raise InputError(f"{source}: it is damaged, or is not an ldp-kmeans model") from None


def model_record(model: Model) -> dict[str, Any]:
    clusters = [
        {
            "cluster_id": int(model.cluster_ids[index]),
            "center": center.tolist(),
            "size": int(model.sizes[index]),
            **{
                field: _finite_or_none(getattr(model, attribute)[index])
                for field, attribute in _OPTIONAL_FIELDS.items()
            },
            "examples": list(model.examples[index]) if model.examples else [],
        }
        for index, center in enumerate(model.centers)
    ]
    guarantee = GUARANTEE.write(model.guarantee)
    central = guarantee.pop("central", None)
    return {
        "version": 1 if model.domain.metric == "euclidean" else VERSION,
        "domain": DOMAIN.write(model.domain),
        "objective": model.objective,
        "protocol": model.protocol,
        "guarantee": guarantee,
        "users": model.users,
        "clusters": clusters,
        "rounds": HISTORY.write(model.rounds),
        "warnings": list(model.warnings),
        "far_share": model.far_share,
        "far_share_error": model.far_share_error,
        "participation": Maybe(PARTICIPATION).write(model.participation),
        "central_guarantee": central,
    }


def _finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _model(record: Any) -> Model:
    check_version(record["version"], VERSION)
    domain, clusters = DOMAIN.read(record["domain"]), record["clusters"]

    def gathered(field: str, dtype: type = float) -> np.ndarray:
        return np.array([cluster[field] for cluster in clusters], dtype)

    examples = tuple(tuple(cluster.get("examples", ())) for cluster in clusters)
    central = Maybe(CENTRAL).read(record.get("central_guarantee"))
    centers = gathered("center")
    if centers.shape[1:] != (domain.dimension,) or not np.isfinite(centers).all():
        raise InputError("its centres do not fit its columns")
    return Model(
        domain=domain,
        objective=record["objective"],
        protocol=record["protocol"],
        guarantee=replace(GUARANTEE.read(record["guarantee"]), central=central),
        users=record["users"],
        cluster_ids=gathered("cluster_id", np.int64),
        centers=centers,
        sizes=gathered("size", np.int64),
        rounds=HISTORY.read(record["rounds"]),
        warnings=tuple(record["warnings"]),
        far_share=record.get("far_share"),
        far_share_error=record.get("far_share_error"),
        participation=Maybe(PARTICIPATION).read(record.get("participation")),
        examples=examples if any(examples) else (),
        **{attribute: gathered(field) for field, attribute in _OPTIONAL_FIELDS.items()},
    )
