"""JSON that every parser reads."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd


def records(table: pd.DataFrame, index_as: str) -> list[dict[str, Any]]:
    """Give a table's rows, each with its index label first."""
    rows = zip(table.index, table.to_dict("records"), strict=True)
    return [{index_as: label, **row} for label, row in rows]


def to_json(record: dict[str, Any]) -> str:
    """Write a record in ASCII, with null for NaN and the infinities."""
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
