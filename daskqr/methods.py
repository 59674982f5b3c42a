"""The methods. Each is a function whose first argument is an engine, and one line here offers it on both."""

import importlib
from typing import Any

# The name of each, and its module.
METHODS = {
    "eof": "fields.eof",
    "eof_scores": "fields.eof_scores",
    "factor": "linalg.factor",
    "lstsq": "linalg.lstsq",
    "orthogonalize": "linalg.orthogonalize",
    "pca": "models.pca.pca",
    "qr": "linalg.qr",
    "regress": "models.regression.regress",
    "regress_by": "models.regression.by_group",
    "regress_field": "fields.regress_field",
    "svd": "linalg.svd",
    "svd_compressed": "linalg.svd_compressed",
}


def load(name: str, module: str) -> Any:
    return getattr(importlib.import_module(f".{module}", __package__), name)
