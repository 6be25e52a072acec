"""Measurements of coat_sklearn. Run each from the checkout: ``python -m benchmarks.NAME``."""
