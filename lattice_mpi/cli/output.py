"""A command's result as JSON, or as plain lines for a command with no layout of its own."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def as_json(result: Mapping[str, Any]) -> str:
    """One line of strict JSON: null stands for NaN and the infinities."""
    return json.dumps(_plain(result), allow_nan=False)


def as_lines(result: Mapping[str, Any]) -> str:
    """A line for each key, with the values aligned."""
    rows = _rows(_plain(result), "")
    width = max((len(key) for key, _ in rows), default=0)
    return "\n".join(f"{key:<{width}}  {text}" for key, text in rows)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # numpy's arrays and scalars, without importing numpy
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def _rows(table: dict[str, Any], prefix: str) -> list[tuple[str, str]]:
    rows = []
    for key, value in table.items():
        if isinstance(value, dict):
            rows += _rows(value, f"{prefix}{key}.")
        else:
            rows.append((prefix + key, _text(value)))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "-" if value is None else str(value)
