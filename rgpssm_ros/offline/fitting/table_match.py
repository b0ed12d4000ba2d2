"""Finds the channels among a table's columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...stream.estimator import Estimator
from ..recordings.csv_text import normalise
from ..recordings.recording import RecordingError
from ..recordings.table import Table
from .preset_match import COMMAND_WORDS, JOINT_PRESETS, JOINTS, Match, general_match

_PRESETS = ("multirotor", "multirotor_imu", "car", "diff_drive", *JOINT_PRESETS)
_MOST_BLACK_BOX = 4  # channels; each brings up to eight inputs


def match_table(table: Table, measured: Sequence[str], controls: Sequence[str]) -> Match:
    """Take the named columns, or else those of a preset, or else guess by their names."""
    columns = table.signals()
    inputs, outputs = [*map(normalise, controls)], [*map(normalise, measured)]
    timeless = {"time.in_rows": True} if table.is_timeless else {}
    for preset in _PRESETS:
        model = Estimator(preset).model
        same = {*inputs} in ({*model.controls}, set()) and {*outputs} in ({*model.measured}, set())
        there = {*model.controls, *model.measured} <= set(table.columns)
        if same and there and (model.period is not None or not timeless):
            notes = [f"The columns are those of the {preset} preset."]
            return Match({"preset": preset, **timeless}, notes)
    free = [name for name in columns if name not in (*inputs, *outputs, "index")]
    inputs = inputs or [name for name in free if re.search(COMMAND_WORDS, name)]
    free = [name for name in free if name not in inputs]
    outputs = outputs or ([name for name in free if re.fullmatch(r"y\d*", name)] or free[-1:])
    inputs = inputs or [name for name in free if name not in outputs][:1]
    if not inputs or not outputs:
        raise RecordingError(
            f"{table.path}: needs a command and a response among its columns "
            f"({', '.join(columns)}); name them with --controls and --measured"
        )
    match = general_match(outputs, inputs)
    if not (measured and controls):
        match.notes.append(
            f"Guessed a plant from {', '.join(inputs)} to {', '.join(outputs)}; "
            "--controls and --measured choose others."
        )
    if timeless and len(inputs) + len(outputs) <= _MOST_BLACK_BOX:
        del match.settings["model.type"]
        match.settings = {"preset": "black_box", **match.settings}
        for key in {"u", "y"} - {*inputs, *outputs}:
            match.bind(key, topic="")
    match.settings.update(timeless)
    for name in (*inputs, *outputs):
        match.bind(name, type=JOINTS)
    return match
