"""A CSV file as a recording: a column carries the channel of the same name."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from ...stream.estimator import Estimator
from ...stream.samples import Record
from . import csv_time
from .csv_text import CsvText, decimal_mark, is_blank, normalise, plain_number
from .recording import RecordingError, warn
from .respacing import respaced

_SAMPLED = 2000  # rows from which the time's unit is judged

_Clock = Callable[[int, list[str]], int]  # from a row's index and cells to its stamp


class Table:
    """See `Recording`."""

    def __init__(self, path: Path, time: csv_time.TimeOptions) -> None:
        self.path, self._time, self._text = path, time, CsvText(path)
        self.warnings: list[str] = []
        self.duration = self.progress = 0.0
        self.time_unit = "s"
        self.units: dict[str, str] = {}
        self.columns = [normalise(cell) for cell in self._text.header]
        self.time_column = self._find_time_column()

    @property
    def is_timeless(self) -> bool:
        """Whether its rows have no time, so that time counts rows."""
        return self.time_column is None and not self._time.rate

    def signals(self) -> list[str]:
        """Name the columns, other than time, that hold numbers and do not only rise."""
        rows, rising = [cells for _, cells in islice(self._text.rows(), _SAMPLED)], {}
        for index, name in enumerate(self.columns):
            texts = (plain_number(row[index], ".") or plain_number(row[index], ",") for row in rows)
            values = [float(text) for text in texts if text]
            if name and values and csv_time.rank(name) is None and index != self.time_column:
                rising[name] = len(values) > 2 and all(a < b for a, b in pairwise(values))
        clocks = [name for name in rising if rising[name] and re.search("time|stamp|clock", name)]
        if clocks and self.time_column is None and not self._time.rate:
            raise RecordingError(
                f"{self.path}: if {clocks[0]} is time, pass --time-column {clocks[0]}"
            )
        return [name for name in rising if not rising[name]]

    def records(self, estimator: Estimator) -> Iterator[Record]:
        """Yield one record per row."""
        return respaced(self._records(estimator), estimator.settings)

    def _records(self, estimator: Estimator) -> Iterator[Record]:
        model, line = estimator.model, 0
        controls = self._locate(model.controls, model.controls)
        measured = self._locate(model.measured, ())
        if not measured:
            self._locate(model.measured, model.measured)
        for name in set(model.measured) - measured.keys():
            warn(self, f"{self.path.name} has no column '{name}', so that is never measured")
        for name in measured.keys() & model.angles:
            if re.search(r"[(\[](deg|°)", self._label(measured[name]), re.I):
                raise RecordingError(f"{self.path}: {name} is in degrees; convert it to radians")
        for name, column in (controls | measured).items():
            if stated := re.search(r"[(\[]([^()\[\]]+)[)\]]$", self._label(column).strip()):
                self.units[name] = stated[1].strip()
        estimator.control_sources = [self.path.name] * len(controls)
        used = [*controls.values(), *measured.values()]
        used += [] if self.time_column is None else [self.time_column]
        try:
            cells = (row[index] for _, row in self._text.rows() for index in used)
            mark = decimal_mark(cells, self._text.delimiter, partial(warn, self))
            clock = self._clock(mark, 0.0 if estimator.settings["time.in_rows"] else model.period)
            count, first, last = self._extent(used)
            line = first[0]
            start = clock(0, first[1])
            line = last[0]
            self.duration = abs(clock(count - 1, last[1]) - start) / 1e9
            for index, (line, row) in enumerate(self._rows(used)):  # noqa: B007
                self.progress = index / count
                values = _values(row, controls, mark), _values(row, measured, mark)
                yield Record(clock(index, row), self.path.name, *values, {})
        except RecordingError:
            raise
        except (ValueError, OverflowError) as error:
            where = f"line {line}: " if line else ""
            raise RecordingError(f"{self.path}: {where}{error}") from error

    def _label(self, column: int) -> str:
        """Return a column's header, with its unit from the row below if there is one."""
        unit = self._text.units()[column].strip("()[]- ")
        return self._text.header[column] + (f" [{unit}]" if unit else "")

    def _rows(self, used: list[int]) -> Iterator[tuple[int, list[str]]]:
        for line, row in self._text.rows():
            if self.time_column is None or any(row[index] for index in used):
                yield line, row

    def _extent(self, used: list[int]) -> tuple[int, tuple[int, list[str]], tuple[int, list[str]]]:
        rows = self._rows(used)
        first = next(rows, None)
        if first is None:
            raise ValueError("has no rows under its header; check the export")
        count, last = 1, first
        for last in rows:  # noqa: B007
            count += 1
        return count, first, last

    def _locate(self, names: Sequence[str], required: Sequence[str]) -> dict[str, int]:
        found = {}
        for name in names:
            matches = [i for i, column in enumerate(self.columns) if column == normalise(name)]
            if len(matches) > 1:
                raise RecordingError(f"{self.path}: has two columns '{name}'; rename one")
            if matches:
                found[name] = matches[0]
            elif name in required:
                has = ", ".join(filter(None, self._text.header))
                raise RecordingError(
                    f"{self.path}: has no column '{name}' (it has {has}); rename one, "
                    "or run rgpssm init to find a configuration that fits"
                )
        return found

    def _find_time_column(self) -> int | None:
        if self._time.rate:
            return None
        if self._time.column:
            return self._locate([self._time.column], [self._time.column])[self._time.column]
        ranks = [(csv_time.rank(name), index) for index, name in enumerate(self.columns)]
        return min(((r, i) for r, i in ranks if r is not None), default=(0, None))[1]

    def _clock(self, mark: str, period: float | None) -> _Clock:
        column = self.time_column
        if column is None:
            if not self._time.rate and period is None:
                raise ValueError("has no time column (t); pass --rate HZ or --time-column NAME")
            self.time_unit = "s" if self._time.rate or period else "samples"
            rate = self._time.rate or 1.0 / (period or 1.0)
            return lambda index, _: round(index * 1e9 / rate)

        cells = [row[column] for _, row in islice(self._rows([column]), _SAMPLED)]
        numbers = [float(text) for cell in cells if (text := plain_number(cell, mark))]
        dates = [each for cell in cells if (each := csv_time.iso_stamp(cell)) is not None]
        order = numbers or dates
        if sum(later < earlier for earlier, later in pairwise(order)) > len(order) / 3:
            raise ValueError("its time does not run forward; sort the rows, oldest first")
        if len(order) > 20 and len(set(order)) < len(order) / 8:
            raise ValueError("most rows repeat a stamp; export more digits, or pass --rate HZ")
        unit = self._time.unit or csv_time.stated_unit(self._label(column))
        if numbers and not unit and (unit := csv_time.infer_unit(numbers, period)) != "s":
            warn(self, f"the stamps of {self.path.name} are read as {unit} since 1970")

        def stamp(_: int, row: list[str]) -> int:
            if not numbers and (date := csv_time.iso_stamp(row[column])) is not None:
                return date
            text = plain_number(row[column], mark)
            if not text or not math.isfinite(float(text)):
                raise ValueError(
                    f"the time '{row[column]}' is neither a number nor an ISO date such as "
                    "2024-02-01T12:00:00.5; mend or remove it"
                )
            return round(Decimal(text) * csv_time.UNITS[unit or "s"])

        return stamp


def _values(row: list[str], columns: dict[str, int], mark: str) -> dict[str, float]:
    values = {}
    for name, index in columns.items():
        if not is_blank(cell := row[index]):
            text = plain_number(cell, mark)
            if text is None:
                raise ValueError(
                    f"{name} is '{cell}', not a number with '{mark}' as its decimal mark; "
                    "mend it, or leave the cell empty"
                )
            values[name] = float(text)
    return values
