"""A ROS 1 or ROS 2 bag as a recording.

Each storage file is opened by itself. The metadata serve only to tell whether messages are missing,
so a folder without them, or one whose metadata disagree with its files, reads all the same.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from ...messages.router import Router
from ...stream.estimator import Estimator
from ...stream.samples import Record
from .bag_files import BagFile, storage_files
from .recording import RecordingError, warn
from .salvage import Topic

_CHECK_EVERY = 100  # messages between comparisons of the topics' clocks


class Bag:
    """See `Recording`."""

    def __init__(self, path: Path, scratch: Path, node: str) -> None:
        self.path, self.node = path, "/" + node.strip("/")
        self.warnings: list[str] = []
        self.units: dict[str, str] = {}
        self.progress = 0.0
        paths = storage_files(path) if path.is_dir() else [path]
        if not paths:
            raise RecordingError(f"{path}: holds no .mcap, .db3 or .bag file; name a bag's folder")
        self._files = [BagFile(each, scratch, partial(warn, self)) for each in paths]
        self.topics = {name: topic for file in self._files for name, topic in file.topics.items()}
        self.counts: Counter[str] = Counter()
        for file in self._files:
            self.counts.update(file.counts)
        start, end = min(f.span.start for f in self._files), max(f.span.end for f in self._files)
        self.duration, self.time_unit = max(end - start, 0) / 1e9, "s"
        self._check_metadata(path / "metadata.yaml")

    def listing(self) -> str:
        """Say which topics there are, and what went wrong in finding them."""
        topics = [f"{n} ({t.type}, {self.counts[n]})" for n, t in sorted(self.topics.items())]
        return "; ".join([f"it has {', '.join(topics) or 'no topics'}", *self.warnings])

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the time of recording and the message, for the named topics."""
        expected, read, broken = sum(self.counts[name] for name in names), 0, Counter[str]()
        for file in self._files:
            for topic, time, data in file.messages(names):
                read += 1
                self.progress = read / expected
                if (message := _decode(topic, data)) is None:
                    broken[topic.name] += 1
                else:
                    yield topic.name, time, message
        if read < expected:
            warn(self, f"only {read} of the {expected} messages in the bag's index could be read")
        for name, count in broken.items():
            warn(self, f"{count} messages on {name} do not decode as {self.topics[name].type}")

    def router(self, estimator: Estimator) -> Router:
        """Bind the estimator's topics to this bag's, as the node would resolve them."""
        router = Router(estimator)
        router.rename({key: self._resolve(each.topic) for key, each in router.bindings.items()})
        for key, name in router.names.items():
            if not self.counts[name]:
                raise RecordingError(
                    f"{self.path}: has no messages on {name}; set topics.{key}.topic, "
                    f"or run rgpssm init; {self.listing()}"
                )
            if router.bindings[key].type not in ("", self.topics[name].type):
                kind = self.topics[name].type
                raise RecordingError(f"{self.path}: {name} carries {kind}; mend topics.{key}.type")
        return router

    def routed(self, router: Router) -> Iterator[Record]:
        """Yield the records of a router's topics."""
        names = router.names
        for count, (name, time, message) in enumerate(self.messages(set(names.values())), 1):
            for key in names:
                if names[key] == name and (record := router.decode(key, message, time)):
                    yield record
            if count % _CHECK_EVERY == 0:
                router.check_clocks()

    def records(self, estimator: Estimator) -> Iterator[Record]:
        """Yield one record per message of a bound topic."""
        return self.routed(self.router(estimator))

    def _resolve(self, topic: str) -> str:
        if topic.startswith("~"):
            return self.node + topic[1:]
        return topic if topic.startswith("/") else f"{self.node.rpartition('/')[0]}/{topic}"

    def _check_metadata(self, path: Path) -> None:
        if not path.is_file():
            return
        try:
            about = yaml.safe_load(path.read_bytes())["rosbag2_bagfile_information"]
            promised = int(about["message_count"])
        except (yaml.YAMLError, KeyError, TypeError, ValueError):
            warn(self, "metadata.yaml is unreadable, so missing messages would go unnoticed")
            return
        if (held := self.counts.total()) < promised:
            warn(self, f"metadata.yaml promises {promised} messages, but the files hold {held}")


def _decode(topic: Topic, data: bytes) -> Any:
    """Decode by the bag's own definition or, failing that, by a standard one; None if none fits."""
    standard = [Stores.ROS1_NOETIC] if topic.ros1 else [Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE]
    defined = False
    for store in chain([_own_types(topic)], map(_standard_types, standard)):
        if topic.type in store.types:
            defined = True
            with suppress(Exception):  # the decoder raises many kinds on bytes that do not fit
                return (store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr)(
                    data, topic.type
                )
    if not defined:
        raise RecordingError(
            f"{topic.name}: the bag does not define its type {topic.type}; record it with Iron or "
            "later, or as MCAP, or play it to the node"
        )
    return None


_standard_types = cache(get_typestore)


@cache
def _own_types(topic: Topic) -> Any:
    store, rule = get_typestore(Stores.EMPTY), "=" * 80 + "\n"
    with suppress(Exception):  # a definition that does not parse is as good as none
        for name in ("Time", "Duration") if topic.ros1 else ():
            store.register(
                get_types_from_msg("int32 sec\nuint32 nanosec", f"builtin_interfaces/msg/{name}")
            )
        if topic.definition.startswith(f"{rule}IDL: "):
            for part in topic.definition.split(rule)[1:]:
                store.register(get_types_from_idl(part.partition("\n")[2]))
        elif topic.definition:
            store.register(get_types_from_msg(topic.definition, topic.type))
    return store
