"""Reads a message's bytes without making a ROS message, which is slow in Python."""

import re
import struct
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

_CODES = {"double": "d", "float": "f", "boolean": "?"}
_CODES |= {f"int{bits}": code for bits, code in zip((8, 16, 32, 64), "bhiq")}
_CODES |= {f"uint{bits}": code for bits, code in zip((8, 16, 32, 64), "BHIQ")}
_PLAIN_CDR = b"\0\1"  # little-endian
_LARGEST = 4096  # bytes
_MOST_LAYOUTS = 8


class Mirror:
    """Most messages of a topic differ only in their numbers, so one shows where those lie."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self._layouts: dict[int, _Layout | None] = {}

    def __call__(self, raw: bytes) -> Any:
        """Return an object with the message's fields. It holds until the next call."""
        layout = self._layouts.get(len(raw))
        if layout and layout.fill(raw):
            return layout.copy
        message = deserialize_message(raw, self._kind)
        if len(raw) not in self._layouts and len(self._layouts) < _MOST_LAYOUTS:
            self._layouts[len(raw)] = None
            with suppress(KeyError, ValueError, struct.error):  # a type that is not laid out here
                if raw.startswith(_PLAIN_CDR) and len(raw) <= _LARGEST:
                    self._layouts[len(raw)] = _Layout(message, raw)
        return message


class _Layout:
    """Where one message has its numbers, and the texts and lengths that must stay the same."""

    def __init__(self, message: Any, raw: bytes) -> None:
        self._format, self._count = "<4s", 1
        self._fixed: list[tuple[int, Any]] = [(0, raw[:4])]
        self._numbers: list[tuple[dict[str, Any], str, int | slice]] = []
        self.copy = self._message(message)
        self._unpack = struct.Struct(self._format).unpack_from
        known = [fields[name] for fields, name, _ in self._numbers]
        fits = self.fill(raw) and all(
            np.array_equal(fields[name], value, equal_nan=True)
            for (fields, name, _), value in zip(self._numbers, known)
        )
        if not fits:
            raise ValueError("the bytes are laid out in another way")

    def fill(self, raw: bytes) -> bool:
        values = self._unpack(raw)
        for index, expected in self._fixed:
            if values[index] != expected:
                return False
        for fields, name, place in self._numbers:
            fields[name] = values[place]
        return True

    def _message(self, message: Any) -> SimpleNamespace:
        copy = SimpleNamespace()
        for name, kind in message.get_fields_and_field_types().items():
            value, base = (
                getattr(message, name),
                re.split(r"[<>,\[]", kind.removeprefix("sequence<"))[0],
            )
            many = kind.startswith("sequence<") or kind.endswith("]")
            if kind.startswith("sequence<"):
                self._fixed.append((self._place("I"), len(value)))
            if base == "string" or "/" in base:
                parts = [
                    *map(
                        self._text if base == "string" else self._message,
                        value if many else [value],
                    )
                ]
                value = parts if many else parts[0]
            else:
                start = self._place(_CODES[base], len(value) if many else 1)
                self._numbers.append(
                    (vars(copy), name, slice(start, self._count) if many else start)
                )
            setattr(copy, name, value)
        return copy

    def _text(self, text: str) -> str:
        data = text.encode() + b"\0"
        self._fixed += [(self._place("I"), len(data)), (self._place(f"{len(data)}s"), data)]
        return text

    def _place(self, code: str, count: int = 1) -> int:
        """Append aligned values to the format, and return the index of the first."""
        size = struct.calcsize(code) if count and len(code) == 1 else 1
        self._format += "x" * (-(struct.calcsize(self._format) - 4) % size) + code * count
        self._count += count
        return self._count - count
