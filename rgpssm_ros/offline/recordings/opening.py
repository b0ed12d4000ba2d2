"""Opens a recording of any kind."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .bag import Bag
from .bags.decoding import Decoder
from .recording import Recording, RecordingError
from .table import Table
from .tables.time import TimeOptions

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd")
_BAG_MAGIC = (b"\x89MCAP", b"SQLite format", b"#ROSBAG")
_TABLE_SUFFIXES = (".csv", ".tsv")


@contextmanager
def open_recording(
    path: Path | Sequence[Path],
    time: TimeOptions | None = None,
    node: str = "/rgpssm",
    decoder: Decoder | None = None,
) -> Iterator[Recording]:
    """Open a bag, a PX4 log, or tables (files or folders). `node` resolves relative topics."""
    paths = [path] if isinstance(path, Path) else list(path)
    for each in paths:
        if not each.exists():
            raise RecordingError(f"{each}: there is no such file or folder; check the path")
    paths = [each.parent if each.name == "metadata.yaml" else each for each in paths]
    tables, first = [_tables(each) for each in paths], paths[0]
    if all(tables):
        files = list({file.resolve(): file for found in tables for file in found}.values())
        folder = Path(os.path.commonpath([file.resolve() for file in files]))
        yield Table(folder if paths[1:] else first, time or TimeOptions(), files, node)
    elif paths[1:]:
        raise RecordingError(
            f"{paths[tables.index([])]}: is not a table, and only tables can be joined; "
            "pass one recording, or the folder of a split bag"
        )
    elif _is_ulog(first):
        from .ulog import Ulog

        yield Ulog(first, node)
    else:
        with TemporaryDirectory(prefix="rgpssm") as scratch:
            yield Bag(first, Path(scratch), node, decoder or Decoder())


def _tables(path: Path) -> list[Path]:
    """Return the tables at a path; none if it is another kind of recording."""
    if not path.is_dir():
        is_bag = path.suffix in _BAG_SUFFIXES or _head(path).startswith(_BAG_MAGIC)
        return [] if is_bag or _is_ulog(path) else [path]
    files = sorted(each for each in path.iterdir() if each.is_file() and each.name[0] != ".")
    if any(each.suffix in _BAG_SUFFIXES or each.name == "metadata.yaml" for each in files):
        return []
    return [each for each in files if each.suffix.lower() in _TABLE_SUFFIXES]


def _is_ulog(path: Path) -> bool:
    return path.is_file() and (path.suffix.lower() == ".ulg" or _head(path).startswith(b"ULog"))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
