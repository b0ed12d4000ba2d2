"""A PX4 log as a recording. Its topics are named and laid out as PX4's ROS 2 bridge has them."""

import heapq
import io
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pyulog import ULog

from .bags.sequential import Topic
from .recording import RecordingError, warn
from .topic_log import TopicLog

_PREFIX = "/fmu/out/"


class Ulog(TopicLog):
    """See `Recording`. A topic's further instances end in _1, _2 and so on."""

    def __init__(self, path: Path, node: str) -> None:
        super().__init__(path, node)
        try:
            with redirect_stdout(io.StringIO()):
                log = ULog(str(path))
        except Exception as error:  # the parser raises many kinds
            raise RecordingError(
                f"{path}: is no readable PX4 log ({error}); fetch it anew"
            ) from error
        if log.file_corruption:
            warn(self, f"{path.name} is damaged in places, which are left out")
        self._columns: dict[str, Mapping[str, Any]] = {}
        for each in log.data_list:
            name = _PREFIX + each.name + (f"_{each.multi_id}" if each.multi_id else "")
            kind = "px4_msgs/msg/" + each.name.title().replace("_", "")
            self.topics[name], self._columns[name] = Topic(name, kind, "", False), each.data
            self.counts[name] = len(each.data["timestamp"])
        # Topics that seldom change are logged with the stamps that they had before the log began.
        if busiest := self.counts.most_common(1):
            stamps = self._columns[busiest[0][0]]["timestamp"]
            self.duration = (int(stamps[-1]) - int(stamps[0])) / 1e6

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the stamp and the message, merged by time."""
        total = sum(self.counts[name] for name in names)
        merged = heapq.merge(*map(self._rows, sorted(names)), key=lambda row: row[1])
        for count, row in enumerate(merged, 1):
            self.progress = count / total
            yield row

    def _rows(self, name: str) -> Iterator[tuple[str, int, Any]]:
        arrays, scalars = defaultdict(list), {}
        for field, column in self._columns[name].items():
            if entry := re.fullmatch(r"(\w+)\[\d+\]", field):
                arrays[entry[1]].append(column)
            else:
                scalars[field] = column
        for row in range(self.counts[name]):
            fields = {field: column[row].item() for field, column in scalars.items()}
            fields.update({field: [c[row].item() for c in each] for field, each in arrays.items()})
            yield name, 1000 * fields["timestamp"], SimpleNamespace(**fields)

    def _resolve(self, topic: str) -> str:
        return _PREFIX + re.sub(r"_v\d+$", "", topic.rpartition("/")[2])
