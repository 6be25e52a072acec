"""A table's schema as plain data, and back: in a stored tree, and on its way there with X."""

import json
from typing import Any

import pandas as pd

from coat_sklearn._inputs.features import is_timezone
from coat_sklearn._inputs.messages import Setting, value_error
from coat_sklearn._inputs.schema import DATE_ORDERS, KINDS, LOCAL, MIXED, Layout, Notation, Schema
from coat_sklearn._storage.fields import Fields

# Every key is spelled out here, so that renaming an attribute cannot change the format.
_ATTRIBUTE = "coat_sklearn.schema"
_MARKS = (".", ",", None)


def attach_schema(X: pd.DataFrame, schema: Schema) -> None:
    """Send a schema along with X. As text, it costs pandas no copy, and can go into Parquet."""
    X.attrs[_ATTRIBUTE] = json.dumps(write_schema(schema))


def attached_schema(X: Any) -> Schema | None:
    """Give the schema of an X that `read_study` made, or that was selected from one."""
    if not isinstance(X, pd.DataFrame) or _ATTRIBUTE not in X.attrs:
        return None
    return read_schema(Fields(json.loads(X.attrs[_ATTRIBUTE]), "the schema in X.attrs"))


def write_schema(schema: Schema) -> dict[str, Any]:
    """Give the schema as dictionaries, lists, text, numbers and None."""
    layout = schema.layout
    return {
        "m1": list(layout.m1),
        "m2": list(layout.m2),
        "difference": layout.difference,
        "subject": layout.subject,
        "method_column": layout.method_column,
        "value_column": layout.value_column,
        "item_columns": list(layout.item_columns),
        "sheet": layout.sheet,
        "encoding": layout.encoding,
        "delimiter": layout.delimiter,
        "header_row": layout.header_row,
        "compared": list(schema.compared),
        "columns": [_write_notation(*column) for column in schema.columns.items()],
    }


def _write_notation(name: str, notation: Notation) -> dict[str, Any]:
    return {
        "name": name,
        "kind": notation.kind,
        "na": list(notation.na),
        "decimal": notation.decimal,
        "thousands": notation.thousands,
        "is_small": notation.is_small,
        "date_order": notation.date_order,
        "zone": notation.zone,
        "codes": [code for code, _ in notation.labels],
        "labels": [label for _, label in notation.labels],
        "from_noon": notation.from_noon,
    }


def read_schema(stored: Fields) -> Schema:
    """Rebuild what `write_schema` wrote."""
    columns = {}
    for j, data in enumerate(stored.get("columns", list)):
        column = Fields(data, f"column {j} of the schema")
        column.check(column.get("name", str) not in columns, "name")
        columns[column.get("name", str)] = _read_notation(column)
    return Schema(_read_layout(stored), tuple(stored.items("compared", str)), columns)


def _read_layout(stored: Fields) -> Layout:
    layout = Layout(
        tuple(stored.items("m1", str)),
        tuple(stored.items("m2", str)),
        stored.get("difference", str, None),
        stored.get("subject", str, None),
        stored.get("method_column", str, None),
        stored.get("value_column", str, None),
        tuple(stored.items("item_columns", str)),
        stored.get("sheet", str, int, None),
        stored.get("encoding", str, None),
        stored.get("delimiter", str, None),
        stored.get("header_row", int, None),
    )
    is_long = layout.method_column is not None
    stored.check(bool(layout.m1) == bool(layout.m2), "m2")
    stored.check(layout.difference is None or not (layout.m1 or is_long), "difference")
    stored.check(is_long == (layout.value_column is not None), "value_column")
    stored.check(is_long or not layout.item_columns, "item_columns")
    stored.check(not isinstance(layout.sheet, int) or layout.sheet > 0, "sheet")
    stored.check(layout.header_row is None or layout.header_row > 0, "header_row")
    if (delimiter := layout.delimiter) is not None:
        stored.check(len(delimiter) == 1 and delimiter not in '"\r\n\0', "delimiter")
    return layout


def _read_notation(stored: Fields) -> Notation:
    zone = stored.get("zone", str, None)
    stored.check(zone in (None, LOCAL, MIXED) or is_timezone(zone), "zone")
    codes, labels = stored.items("codes", str), stored.items("labels", str)
    stored.check(len(set(codes)) == len(codes) == len(labels), "codes")
    decimal, thousands = stored.choice("decimal", _MARKS), stored.choice("thousands", _MARKS)
    stored.check(thousands is None or thousands != decimal, "thousands")
    return Notation(
        stored.choice("kind", KINDS),
        tuple(stored.items("na", str)),
        decimal,
        thousands,
        stored.get("is_small", bool),
        stored.choice("date_order", (*DATE_ORDERS, None)),
        zone,
        tuple(zip(codes, labels, strict=True)),
        stored.get("from_noon", bool, None),
    )


def has_clock_readings(X: Any) -> bool:
    """Tell whether the readings beside X were times of day, which have no true zero."""
    return _is_of_clock(attached_schema(X))


def check_true_zero(schema: Schema | None, scale: str) -> None:
    """Refuse ratios and percentages of times of day."""
    if scale != "difference" and _is_of_clock(schema):
        raise value_error(
            Setting("scale", scale), " has no meaning for times of day; leave it out."
        )


def _is_of_clock(schema: Schema | None) -> bool:
    if schema is None:
        return False
    kinds = {schema.columns[name].kind for name in schema.layout.m2 if name in schema.columns}
    return bool(kinds & {"time", "date"})
