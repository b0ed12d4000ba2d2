"""Opens a recording of any kind."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .csv_time import TimeOptions
from .recording import Recording, RecordingError
from .table import Table

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd")
_BAG_MAGIC = (b"\x89MCAP", b"SQLite format", b"#ROSBAG")


@contextmanager
def open_recording(
    path: Path,
    time: TimeOptions | None = None,
    node: str = "/rgpssm",
    msg_dirs: Sequence[Path] = (),
) -> Iterator[Recording]:
    """Open a bag (a folder or a file) or a CSV file. `node` resolves a bag's relative topics."""
    if not path.exists():
        raise RecordingError(f"{path}: there is no such file or folder; check the path")
    if path.name == "metadata.yaml":
        path = path.parent
    if path.is_dir() or path.suffix in _BAG_SUFFIXES or _head(path).startswith(_BAG_MAGIC):
        from .bag import Bag

        with TemporaryDirectory(prefix="rgpssm") as scratch:
            yield Bag(path, Path(scratch), node, msg_dirs)
    elif path.suffix.lower() == ".ulg" or _head(path).startswith(b"ULog"):
        from .ulog import Ulog

        yield Ulog(path, node)
    else:
        yield Table(path, time or TimeOptions())


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
