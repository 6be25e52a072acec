"""P-values by drawing: the Monte Carlo test, and what it draws."""
