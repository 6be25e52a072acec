"""The coefficients of sup-LM's p-value for three scores, fitted to its simulated law.

Run ``python -m benchmarks.suplm``. The same fit for two scores is set beside Hansen's.
"""

import numpy as np
from scipy import optimize, special

from coat_sklearn.strategies._statistics.tails import COEFFICIENTS, TRIMS

STEPS, DRAWS, BATCH = 1000, 200_000, 500
PVALUES = np.geomspace(0.0005, 0.9, 60)


def simulate(rng: np.random.Generator) -> np.ndarray:
    """Draw sup-LM from Brownian bridges. The shape is (draws, two and three scores, trims)."""
    share, found = np.arange(1, STEPS + 1, dtype=np.float32) / STEPS, []
    starts = [round(trim * STEPS) - 1 for trim in TRIMS]
    for _ in range(DRAWS // BATCH):
        walks = rng.standard_normal((BATCH, 3, STEPS), dtype=np.float32).cumsum(axis=2)
        bridges = (walks - share * walks[..., -1:])[..., :-1]
        lm = (bridges**2).cumsum(axis=1)[:, 1:] / (STEPS * share * (1 - share))[:-1]
        folded = np.maximum(lm, lm[..., ::-1])[..., : STEPS // 2]
        rings = np.maximum.reduceat(folded, starts, axis=2)
        found.append(np.maximum.accumulate(rings[..., ::-1], axis=2)[..., ::-1])
    return np.concatenate(found)


def tail(coefficients: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """Give P(chi-square(df) > b0 + b1 x)."""
    b0, b1, df = coefficients
    return special.chdtrc(df, np.maximum(b0 + b1 * statistics, 0))


def fit(quantiles: np.ndarray) -> np.ndarray:
    """Fit (b0, b1, df), weighing each p-value by its simulation error."""
    errors = np.sqrt(PVALUES * (1 - PVALUES))
    return optimize.least_squares(lambda b: (tail(b, quantiles) - PVALUES) / errors, [-1, 1, 4]).x


def main() -> None:
    """Print the rows for three scores, and how far each table is from the simulated law."""
    two, three = np.quantile(simulate(np.random.default_rng(0)), 1 - PVALUES, axis=0).transpose(
        1, 2, 0
    )
    for quantiles in three:
        print(f"        {tuple(fit(quantiles).round(4).tolist())},")
    tables = {
        "two scores, Hansen's": (COEFFICIENTS[2], two),
        "two scores, fitted": (map(fit, two), two),
        "three scores, fitted": (map(fit, three), three),
    }
    for name, (rows, laws) in tables.items():
        ratios = (np.array(list(map(tail, rows, laws))) / PVALUES)[:, PVALUES > 0.005]
        print(f"{name}: {ratios.min():.2f} to {ratios.max():.2f} times the p-values over 0.005")


if __name__ == "__main__":
    main()
