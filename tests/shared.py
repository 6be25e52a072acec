"""Access to the real studies, which lie beside the checkout and are not part of it."""

from pathlib import Path

import pandas as pd
import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "conformance" / "data"


def shared_path(name):
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the project, and ../shared is absent")
    return path


def read_shared(name):
    return pd.read_csv(shared_path(name))
