"""What one cell leaves, and its form on disk."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..common.arrays import Array


@dataclass
class Outcome:
    values: dict[str, Any]  # columns of its row
    equilibria: list[dict[str, float]] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def failure(cls, message: str) -> Outcome:
        return cls({"status": "failed", "message": message})

    @property
    def ok(self) -> bool:
        return bool(self.values["status"] == "ok")

    def write(self, file: IO[bytes]) -> None:
        text = json.dumps([self.values, self.equilibria]).encode()
        arrays: dict[str, Any] = {"json": np.frombuffer(text, np.uint8), **self.arrays}
        np.savez(file, **arrays)

    @classmethod
    def read(cls, path: Path) -> Outcome:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        values, equilibria = json.loads(arrays.pop("json").tobytes())
        return cls(values, equilibria, arrays)
