"""What tells one fit's checkpoint from another's."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from jwsbm._fitting.task import Task
from jwsbm._programs import source_digest


def fingerprint(task: Task, record: dict[str, Any]) -> bytes:
    """Return a digest of the data, the options and jwsbm's own source."""
    digest = hashlib.sha256(json.dumps([record, source_digest()], sort_keys=True).encode())

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode())
            digest.update(np.ascontiguousarray(value).data)
        elif is_dataclass(value):
            add([getattr(value, own.name) for own in fields(value)])
        elif isinstance(value, (tuple, list, dict)):
            for part in value.items() if isinstance(value, dict) else value:
                add(part)
        else:
            digest.update(repr(value).encode())

    network, columns = task.network, [variable.column for variable in task.attributes]
    add([network.n, network.directed, network.rows, network.layers])
    add([columns, task.known, task.starts, task.covariates])
    return digest.digest()
