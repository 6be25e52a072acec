import pytest

from coat_sklearn._inputs.messages import UsageError, message_of
from coat_sklearn.io import read_study
from tests.io.files import as_flags


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file whose methods are a and b."""

    def read(content, **settings):
        path = tmp_path / "study"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_study(path, **{"m1": "a", "m2": "b"} | settings)

    return read


@pytest.fixture
def refusal(read):
    """Give the message with which a file is refused, with its parameters as flags."""

    def refusal(content, **settings):
        with pytest.raises(UsageError) as caught:
            read(content, **settings)
        return as_flags(message_of(caught.value))

    return refusal
