"""Streaming decompressors, from whichever library is installed."""

import bz2
import importlib
from collections.abc import Callable
from contextlib import suppress

from ..recording import RecordingError

ZSTD = b"\x28\xb5\x2f\xfd"


def decompressor(kind: str) -> Callable[[bytes], bytes]:
    """Return a function from the next packed bytes to the next plain ones."""
    if kind in ("", "none"):
        return bytes
    if kind == "bz2":
        return bz2.BZ2Decompressor().decompress
    if kind not in ("lz4", "zstd"):
        raise ValueError(f"unknown compression {kind!r}")
    for name in ("lz4.frame",) if kind == "lz4" else ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            module = importlib.import_module(name)
            return (
                module.LZ4FrameDecompressor if kind == "lz4" else module.ZstdDecompressor
            )().decompress
    with suppress(ImportError):
        if kind == "zstd":
            return (
                importlib.import_module("zstandard").ZstdDecompressor().decompressobj().decompress
            )
    package = "lz4" if kind == "lz4" else "zstandard"
    raise RecordingError(f"the bag is packed with {kind}; run sudo apt install python3-{package}")
