import os
import subprocess
import sys

import pytest

from coat_sklearn.io import _formats


def test_running_out_of_memory_is_one_line(study, fails, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(_formats, "read_delimited", exhaust)
    assert "error: Out of memory; " in fails("fit study.csv --m1 a --m2 b")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize("is_command", [True, False])
def test_under_a_cap_the_command_alone_keeps_arrow_from_reserving(is_command):
    pytest.importorskip("pyarrow")
    start = "from coat_sklearn._cli import main; main(['fit', 'none.csv'])"
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36));"
        f"{start if is_command else 'from coat_sklearn import *'};"
        "import pyarrow; print(pyarrow.default_memory_pool().backend_name)"
    )
    env = {name: value for name, value in os.environ.items() if not name.startswith("ARROW_")}
    backend = subprocess.check_output([sys.executable, "-c", script], env=env).strip()
    assert (backend == b"system") == is_command
