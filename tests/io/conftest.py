import pytest

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import read_study

STUDY_ARGUMENTS = ("m1", "m2", "covariates", "group", "subject", "unpaired")


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file whose methods are a and b."""

    def read(content, **settings):
        path = tmp_path / "study"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        given = {name: settings.pop(name) for name in STUDY_ARGUMENTS if name in settings}
        return read_study(path, **{"m1": "a", "m2": "b"} | given, **settings)

    return read


@pytest.fixture
def refusal(read):
    """Give the message with which a file is refused."""

    def refusal(content, **settings):
        with pytest.raises(UsageError) as caught:
            read(content, **settings)
        return str(caught.value)

    return refusal
