"""Error rates, power and recovery of subgroups, measured on simulated data."""

from coat_sklearn.simulation._study import run_study

__all__ = ["run_study"]
