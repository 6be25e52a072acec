"""Scores, test statistics and their asymptotic laws."""
