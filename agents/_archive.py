"""Networks on disk: plain arrays and a header, which are never unpickled."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from agents._features import Array
from cascade_env._support import read_stored, replacing

MAX_ARRAY_BYTES = 2_000_000_000

Layers = list[tuple[Array, Array]]  # weights (in, out) and biases


def write_layers(path: str | os.PathLike[str], header: dict[str, Any], layers: Layers) -> None:
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header | {"layers": len(layers)}))}
    for at, (weights, biases) in enumerate(layers):
        arrays |= {f"weights{at}": weights, f"biases{at}": biases}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


def holds(path: str | os.PathLike[str], kind: str) -> bool:
    header = _read_arrays(path, "cascade-env policy", only="header").get("header")
    return json.dumps(kind) in str(header)[:100]


@contextmanager
def reading_layers(
    path: str | os.PathLike[str], kind: str, version: int
) -> Iterator[tuple[dict[str, Any], Layers]]:
    """Yield the header and the layers. An error in using them is reported as a damaged file."""
    arrays = _read_arrays(path, kind)
    header = read_stored(path, str(arrays.get("header", "{}")), kind, version)
    try:
        layers = [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(header["layers"])]
        if not all(np.isfinite(array).all() for layer in layers for array in layer):
            raise ValueError("its weights are not finite")
        yield header, layers
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _read_arrays(path: str | os.PathLike[str], kind: str, only: str = "") -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_ARRAY_BYTES:,} bytes")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: arrays[name] for name in arrays if only in ("", name)}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise ValueError(f"{path} is not a {kind} file: {error}") from None
