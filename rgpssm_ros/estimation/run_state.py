"""What an exact resumption needs beside the filter, as plain data for a model file's header."""

from dataclasses import astuple
from typing import Any

from .admission import Admission, Sample, Source
from .archive import ModelFileError
from .estimate import Reading
from .gate import Streak
from .model_file import SavedModel
from .timeline import Timeline
from .tracker import Tracker


def dump(tracker: Tracker, timeline: Timeline, admission: Admission) -> dict[str, Any]:
    """Describe a run whose newest tracker is given."""
    return {
        "now": timeline.now,
        "stamp": tracker.stamp,
        "failures": tracker.failures,
        "filling": tracker.filling,
        "streaks": tracker.streaks,
        "control_stamps": timeline.controls.stamps,
        "control_values": timeline.controls.values,
        "stale_controls": list(timeline.stale),
        "sources": {name: astuple(source) for name, source in admission.sources.items()},
        "held": admission.held,
        "jumped": admission.jumped,
    }


def load(saved: SavedModel, timeline: Timeline, admission: Admission) -> None:
    """Put a saved run into a new timeline and admission."""
    run, tracker = saved.header.get("run"), timeline.settle()
    if not run:
        raise ModelFileError(f"{saved.origin}: holds a model but no run; use Estimator.load")
    try:
        timeline.now, tracker.stamp, tracker.failures = run["now"], run["stamp"], run["failures"]
        tracker.filling = run["filling"]
        tracker.streaks = tuple(Streak(*streak) for streak in run["streaks"])
        timeline.controls.stamps = run["control_stamps"]
        timeline.controls.values = run["control_values"]
        timeline.stale.extend(run.get("stale_controls", ()))
        admission.sources = {name: Source(*source) for name, source in run["sources"].items()}
        admission.held = [Sample(t, name, [Reading(*r) for r in rs]) for t, name, rs in run["held"]]
        admission.jumped = run["jumped"]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ModelFileError(f"{saved.origin}: its run is damaged; use Estimator.load") from error
    timeline.rebase(tracker)
