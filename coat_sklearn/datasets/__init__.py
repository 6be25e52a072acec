"""Simulated studies with known subgroups."""

from coat_sklearn.datasets._activity import make_activity_study
from coat_sklearn.datasets._conditions import CONDITION_SCENARIOS, make_condition_scenario
from coat_sklearn.datasets._noise import NOISES
from coat_sklearn.datasets._repeated import REPEATED_SCENARIOS, make_repeated_scenario
from coat_sklearn.datasets._scenarios import PAPER_SCENARIOS, SCENARIOS, make_scenario

__all__ = [
    "CONDITION_SCENARIOS",
    "NOISES",
    "PAPER_SCENARIOS",
    "REPEATED_SCENARIOS",
    "SCENARIOS",
    "make_activity_study",
    "make_condition_scenario",
    "make_repeated_scenario",
    "make_scenario",
]
