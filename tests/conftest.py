import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.commands")

# Seeded, so that a failure shows again in the next run and on another machine.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
