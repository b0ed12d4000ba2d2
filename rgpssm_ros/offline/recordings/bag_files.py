"""One storage file of a bag: read through rosbags or, where that refuses, salvaged."""

import re
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from . import salvage
from .salvage import Raw, Topic

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD = b"\x28\xb5\x2f\xfd"
_KINDS = {b"\x89MCAP": ".mcap", b"SQLit": ".db3", b"#ROSB": ".bag"}


@dataclass
class Span:
    """The first and last times of recording."""

    start: int = 2**63
    end: int = 0


class BagFile:
    """Its topics by name, with counts, and its messages. Trouble goes to `warn`."""

    def __init__(self, path: Path, scratch: Path, warn: Callable[[str], None]) -> None:
        self.name, self._warn = path.name, warn
        self.topics: dict[str, Topic] = {}
        self.counts: dict[str, int] = {}
        self.span = Span()
        self._path, self._kind = _prepare(path, scratch)
        self._damaged = False
        try:
            if any(Path(f"{path}{suffix}").exists() for suffix in ("-wal", "-journal")):
                raise ValueError("its database was not closed")
            self._index()
        except Exception as error:  # the readers raise many kinds on damaged files
            self._damaged, self.topics, self.counts = True, {}, {}
            for raw in self._salvage():
                self._note(raw.topic, 1)
                self.span = Span(min(self.span.start, raw.time), max(self.span.end, raw.time))
            cause = " ".join(str(error).split()).replace(str(self._path), self.name).rstrip(".")
            total = sum(self.counts.values())
            warn(f"{self.name} is cut short or damaged ({cause}); {total} messages are readable")

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of the named topics."""
        try:
            for raw in self._salvage() if self._damaged else self._indexed(names):
                if raw.topic.name in names:
                    packed = self._kind != ".bag" and raw.data[:4] == _ZSTD
                    yield raw._replace(data=zstd.decompress(raw.data)) if packed else raw
        except Exception as error:
            self._warn(f"{self.name} is damaged partway ({error}); the rest of it is left out")

    def _reader(self) -> Any:
        return (rosbag1 if self._kind == ".bag" else rosbag2).Reader(self._path)

    def _index(self) -> None:
        with self._reader() as reader:
            for connection in reader.connections:
                self._note(self._topic(connection), connection.msgcount)
            self.span = Span(reader.start_time, reader.end_time)

    def _indexed(self, names: Collection[str]) -> Iterator[Raw]:
        with self._reader() as reader:
            topics = {connection.id: self._topic(connection) for connection in reader.connections}
            wanted = [each for each in reader.connections if topics[each.id].name in names]
            for connection, time, data in reader.messages(wanted) if wanted else ():
                yield Raw(topics[connection.id], time, bytes(data))

    def _salvage(self) -> Iterator[Raw]:
        return salvage.messages(self._path, self._kind, lambda: zstd.ZstdDecompressor())

    def _topic(self, connection: Any) -> Topic:
        definition = connection.msgdef.data
        return salvage.topic(connection.topic, connection.msgtype, definition, self._kind == ".bag")

    def _note(self, topic: Topic, count: int) -> None:
        if count or topic.name not in self.topics:
            self.topics[topic.name] = topic
        self.counts[topic.name] = self.counts.get(topic.name, 0) + count


def storage_files(folder: Path) -> list[Path]:
    """List a folder's storage files, in the order of their numbers."""
    files = {
        path.name.removesuffix(".zstd"): path
        for path in sorted(folder.iterdir(), reverse=True)  # of a pair, the unpacked one is kept
        if re.search(r"\.(mcap|db3|bag|bag\.active)(\.zstd)?$", path.name)
    }
    padded = {re.sub(r"\d+", lambda digits: digits[0].zfill(12), n): p for n, p in files.items()}
    return [padded[name] for name in sorted(padded)]


def _prepare(path: Path, scratch: Path) -> tuple[Path, str]:
    """Return a path that the readers accept, unpacked and with the suffix of its content."""
    with path.open("rb") as file:
        head = file.read(5)
    if head.startswith(_ZSTD):
        unpacked = scratch / f"{path.name}.unpacked"
        # A stream that was cut short still gives its beginning.
        with (
            zstd.open(path) as source,
            unpacked.open("wb") as sink,
            suppress(EOFError, zstd.ZstdError),
        ):
            while block := source.read1(1 << 16):
                sink.write(block)
        return _prepare(unpacked, scratch)
    kind = _KINDS.get(head, path.suffix)
    # The database reader takes its path as a URI, in which these characters have a meaning.
    if path.suffix == kind and not re.search(r"[?#%]", str(path)):
        return path, kind
    renamed = scratch / (re.sub(r"\W", "_", path.name) + kind)
    (shutil.move if path.parent == scratch else shutil.copyfile)(path, renamed)
    return renamed, kind
