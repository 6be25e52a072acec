"""Bias, SD, limits of agreement, their intervals, and variance components."""
