"""Real studies and simulated laws as populations, from which studies are drawn."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn import bland_altman

SHARED = Path(__file__).resolve().parents[2] / "shared"
_STUDIES = {
    **{
        name: ("real/wearables.tsv", f"{name}_HR", "GoldStandard_HR", "subject")
        for name in ("Apple", "Basis", "Fitbit", "Microsoft")
    },
    "air sensors": ("real/air_sensors.csv", "A_B_Avg", "conc", "sensor_index"),
    "glucose": ("real/glucose.csv", "test", "ref", None),
    "sbp": ("conformance/data/sbp.csv", "J", "S", "item"),
    "ox": ("conformance/data/ox.csv", "CO", "pulse", "item"),
}
REAL = tuple(_STUDIES)
# Too small to tell a share of pairs, but not a line.
_STUDIES["creatinine"] = "real/creatinine.csv", "plasma", "serum", None
_PAIRS, _SUBJECTS, _PAIRS_EACH = 200_000, 20_000, 10
_OF_PAIRS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "normal, biased": lambda rng, n: rng.normal(1.5, 1, n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "Laplace": lambda rng, n: rng.laplace(size=n),
    "log-normal": lambda rng, n: rng.lognormal(0, 0.6, n) - 1,
    "uniform": lambda rng, n: rng.uniform(-2, 2, n),
    "8% gross errors": lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.08, 8, 1),
}
# Each subject's bias and SD.
_OF_SUBJECTS = {
    "normal subjects": lambda rng, n: (rng.normal(size=n), np.ones(n)),
    "t(3) subjects": lambda rng, n: (rng.standard_t(3, n), np.ones(n)),
    "unequal SDs": lambda rng, n: (rng.normal(0, 0.5, n), rng.lognormal(0, 0.6, n)),
    "a tenth fail": lambda rng, n: (rng.normal(0, 0.5, n), np.where(rng.random(n) < 0.1, 10, 1)),
}
SIMULATED = (*_OF_PAIRS, *_OF_SUBJECTS)


class Population(NamedTuple):
    """Pairs of readings and, if subjects repeat, each one's rows."""

    m1: np.ndarray
    m2: np.ndarray
    rows: list[np.ndarray] | None

    def draw(
        self, rng: np.random.Generator, n: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Draw pairs, or whole subjects, with replacement: m1, m2 and the subject."""
        if self.rows is None:
            rows = rng.integers(len(self.m1), size=n)
            return self.m1[rows], self.m2[rows], None
        drawn = [self.rows[i] for i in rng.integers(len(self.rows), size=n)]
        rows = np.concatenate(drawn)
        return self.m1[rows], self.m2[rows], np.repeat(np.arange(n), list(map(len, drawn)))

    def margin_for(self, share: float, at_least: bool) -> tuple[float, float]:
        """Give a margin that holds at least, or at most, a share of pairs; and what it holds."""
        sizes, counts = np.unique(np.abs(self.m1 - self.m2).round(9), return_counts=True)
        shares = counts.cumsum() / counts.sum()
        at = shares.searchsorted(share) if at_least else shares.searchsorted(share, "right") - 1
        return float(sizes[at]), float(shares[at])


@cache
def population(name: str, where: str | None = None) -> Population:
    """Read a real study from ../shared, or simulate a large one.

    `where` is a query of pandas that selects a study's rows, by `m1`, `m2` or its own columns.
    """
    if name in _STUDIES:
        path, m1, m2, subject = _STUDIES[name]
        table = pd.read_csv(SHARED / path, sep="\t" if path.endswith(".tsv") else ",")
        table = table.dropna(subset=[m1, m2])
        if where is not None:
            table = table.assign(m1=table[m1], m2=table[m2]).query(where)
        rows = None if subject is None else list(table.groupby(subject).indices.values())
        return Population(table[m1].to_numpy(float), table[m2].to_numpy(float), rows)
    rng = np.random.default_rng(0)
    reference = rng.uniform(70, 130, _PAIRS)
    if name in _OF_PAIRS:
        return Population(reference + _OF_PAIRS[name](rng, _PAIRS), reference, None)
    bias, sd = (each.repeat(_PAIRS_EACH) for each in _OF_SUBJECTS[name](rng, _SUBJECTS))
    rows = list(np.arange(_PAIRS).reshape(_SUBJECTS, _PAIRS_EACH))
    return Population(reference + rng.normal(bias, sd), reference, rows)


def sizes_of(name: str) -> tuple[int, int]:
    """Give the size of a small and of a large study, in pairs or subjects."""
    return (60, 200) if population(name).rows is None else (15, 40)


# Cached functions stand here, since a worker cannot import one from a script that is being run.
@cache
def shifted(name: str, bias: float, as_pairs: bool) -> Population:
    """Add to a population's bias, in SDs as its quartiles give them."""
    m1, m2, rows = population(name)
    sd = np.ptp(np.quantile(m1 - m2, [0.25, 0.75])) / 1.349
    return Population(m1 + bias * sd, m2, None if as_pairs else rows)


def sound(name: str) -> Population:
    """Give a population, without the wearables' subject whose reference columns are swapped."""
    is_watch = "wearables" in _STUDIES.get(name, ("",))[0]
    return population(name, "subject != '1'" if is_watch else None)


@cache
def true_bands(name: str, limits: str, coverage: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give a population's limits, as lines at three pair means; and the row with the lines."""
    m1, m2, _ = sound(name)
    result = bland_altman(m1, m2, limits=limits, coverage=coverage, ci_method="published")
    places = [0.1, 0.5, 0.9] if limits == "regression" else [0.5]
    return result.at(np.quantile((m1 + m2) / 2, places)), result.to_frame()


@cache
def margin_holding(kind: tuple, share: float, at_least: bool) -> tuple[float, float]:
    """Give `margin_for` of a shifted population, which every run of a cell asks for again."""
    return shifted(*kind).margin_for(share, at_least)


@cache
def true_measures(name: str) -> np.ndarray:
    """Give a population's MAE, MAPE, RMSD, concordance, ICC and Pearson's r."""
    m1, m2, _ = population(name)
    d = m1 - m2
    # In a population, the ICC for absolute agreement is the concordance.
    ccc = 1 - np.mean(d**2) / (m1.var() + m2.var() + d.mean() ** 2)
    mape = 100 * np.mean(np.abs(d / m2)) if m2.min() > 0 else np.nan
    r = np.corrcoef(m1, m2)[0, 1]
    return np.array([np.abs(d).mean(), mape, np.sqrt(np.mean(d**2)), ccc, ccc, r])
