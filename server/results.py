"""Writing and reading a result folder: centers.csv, model.avro and report.json."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.model_file import MODEL_FILE, model_bytes, parse_model
from ldp_kmeans.schemas.results import (
    CENTERS_FILE,
    REPORT_FILE,
    centers_csv,
    report_json,
    says_not_private,
)

Renderers = Mapping[str, Callable[[Model], bytes]]  # more files for the folder, by name


def write_results(
    folder: str,
    model: Model,
    settings: Settings | None,
    renderers: Renderers | None = None,
) -> None:
    """Each file appears whole. report.json comes last: where it is, the others belong with it."""
    files = {
        CENTERS_FILE: centers_csv(model),
        MODEL_FILE: model_bytes(model),
        **{name: render(model) for name, render in (renderers or {}).items()},
        REPORT_FILE: report_json(model, settings),
    }
    storage.write_together(folder, files)


def is_finished(folder: str) -> bool:
    return storage.exists(storage.join(folder, REPORT_FILE))


def save_model(model: Model, path: str | Path) -> None:
    """Writes `path` if it ends in .avro, and otherwise model.avro in that folder."""
    path = storage.absolute(path)
    storage.write(
        path if path.endswith(".avro") else storage.join(path, MODEL_FILE), model_bytes(model)
    )


def load_model(path: str | Path) -> Model:
    """Reads a model file, or the model.avro of a result folder."""
    file = _model_file(path := os.fspath(path))
    if not storage.exists(file):
        raise InputError(f"{path}: no model there; give a result folder or its {MODEL_FILE}")
    return parse_model(storage.read(file), file)


def holds_model(folder: str, path: str) -> bool:
    """Whether a result in `folder` would overwrite the model that `load_model(path)` reads."""
    return _resolved(storage.join(folder, MODEL_FILE)) == _resolved(_model_file(path))


def is_from_seeded_run(file: str) -> bool:
    """Whether a file of centres lies in the result folder of a run that was not private."""
    for path in {file, _resolved(file)}:
        folder = storage.absolute(path).rpartition("/")[0] or "/"
        if storage.exists(model_file := storage.join(folder, MODEL_FILE)):
            if not load_model(model_file).guarantee.private:
                return True
        elif is_finished(folder) and says_not_private(
            storage.read(storage.join(folder, REPORT_FILE))
        ):
            return True
    return False


def _model_file(path: str) -> str:
    is_file = path.endswith(".avro") if storage.is_remote(path) else os.path.isfile(path)
    return path if is_file else storage.join(path, MODEL_FILE)


def _resolved(path: str) -> str:
    return path if storage.is_remote(path) else os.path.realpath(path)
