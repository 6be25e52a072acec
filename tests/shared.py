"""Access to the real studies, which lie beside the checkout and are not part of it."""

from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(name, folder="conformance/data"):
    path = SHARED / folder / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the project, and ../shared is absent")
    return path


def read_shared(name, folder="conformance/data"):
    return pd.read_csv(shared_path(name, folder), sep="\t" if name.endswith(".tsv") else ",")
