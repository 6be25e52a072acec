"""How often studies get a caution: clean ones, and those with a planted fault.

Run ``python -m benchmarks.cautions``. The real studies are read from ../shared.
"""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cells import repeat, run_parts
from benchmarks.populations import population
from benchmarks.report import print_table
from coat_sklearn import Caution, CTreeTrafoAgreement, check_data
from coat_sklearn.datasets import (
    CONDITION_SCENARIOS,
    REPEATED_SCENARIOS,
    SCENARIOS,
    make_activity_study,
    make_condition_scenario,
    make_repeated_scenario,
    make_scenario,
)

MOVED = 0.25  # of the width of the sound limits
WATCHES = "Apple", "Basis", "Fitbit", "Microsoft"
COLUMNS = (
    "the stage",
    "the time",
    "the reference in five bands",
    "the device, to the next ten",
    "a noisy copy of the device",
)


class Study(NamedTuple):
    """The arguments of `check_data`."""

    X: pd.DataFrame
    y: np.ndarray
    subject: Any = None
    identifiers: pd.DataFrame | None = None
    settings: dict[str, str] | None = None

    def cautions(self) -> list[Caution]:
        """Examine the study."""
        model = CTreeTrafoAgreement(**self.settings or {})
        return check_data(
            self.X, self.y, subject=self.subject, identifiers=self.identifiers, model=model
        )

    def sorted_by(self, values: Any) -> "Study":
        """Put the rows in another order."""
        rows = np.asarray(values).argsort(kind="stable")
        return self._replace(
            X=self.X.iloc[rows],
            y=self.y[rows],
            subject=None if self.subject is None else self.subject[rows],
            identifiers=None if self.identifiers is None else self.identifiers.iloc[rows],
        )


def people(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Draw two covariates that do nothing."""
    return pd.DataFrame({"age": rng.integers(20, 80, n), "sex": rng.choice(["f", "m"], n)})


def heart_rates(rng: np.random.Generator, n: int, sd: Any = 2) -> Study:
    """Draw whole readings around 75, whose differences have about this SD."""
    true = rng.gamma(40, 75 / 40, n)
    y = true[:, np.newaxis] + (rng.normal(size=(2, n)) * sd / 2**0.5).T
    return Study(people(rng, n), y.round())


def assay(rng: np.random.Generator, n: int, floor: float = 0) -> Study:
    """Draw readings over three orders of magnitude, each with a CV of 7% and an SD of `floor`."""
    true = rng.lognormal(1.5, 1.2, (n, 1))
    y = true * rng.normal([1.04, 1], 0.07, (n, 2)) + rng.normal(0, floor, (n, 2))
    return Study(people(rng, n), y.round(3))


def with_bias(study: Study, bias: Any) -> Study:
    """Add a bias, which is a function of the reference, to the first method."""
    study.y[:, 0] += bias(study.y[:, 1])
    return study


def watches(rng: np.random.Generator, n: int) -> Study:
    """Draw `n` subjects with 40 pairs in four activities, and SDs of their own."""
    X, y, _, subject = make_condition_scenario("conditions_bias", n, rng)
    return Study(X, y.to_numpy(copy=True), subject)


def with_unused_columns(rng: np.random.Generator, n: int) -> Study:
    """Add 40 columns that name nobody. Two sites differ in bias, and in how they round."""
    X, y = heart_rates(rng, n)[:2]
    site = rng.integers(0, 2, n)
    y[:, 0] += 2 * site
    columns: dict[str, Any] = {"site": site, "device_id": rng.integers(1, 5, n)}
    for j in range(8):
        columns[f"marker {j}"] = rng.lognormal(0, 0.3, n).round(1)
        columns[f"count {j}"] = rng.poisson(2 + 5 * j, n)
        columns[f"factor {j}"] = rng.choice(list("abcdefghijklmnopq"[: 3 + 2 * j]), n)
    for j in range(7):
        fine, pressure = rng.lognormal(0, 0.3, n), rng.normal(120, 5 + 2 * j, n)
        columns[f"lab {j}"] = np.where(site, fine.round(1), fine.round(2))
        columns[f"pressure {j}"] = np.where(site, 5 * (pressure / 5).round(), pressure.round())
    return Study(X, y, identifiers=pd.DataFrame(columns))


READINGS = {
    "whole numbers": heart_rates,
    "mostly equal": lambda rng, n: heart_rates(rng, n, 0.3),
    "SD a tenth of the reading": lambda rng, n: heart_rates(rng, n, 7.5),
    "ready differences": lambda rng, n: Study(people(rng, n), rng.normal(0, 2, n).round()),
}
WIDE_RANGES = {
    "constant CV": assay,
    "CV and a floor": lambda rng, n: assay(rng, n, 0.2),
    "regression limits": lambda rng, n: assay(rng, n)._replace(settings={"limits": "regression"}),
    "log scale": lambda rng, n: assay(rng, n)._replace(settings={"scale": "log"}),
}
CURVES = {
    "a bend": lambda rng, n: with_bias(heart_rates(rng, n), lambda x: (x - 75) ** 2 / 100),
    "a step": lambda rng, n: with_bias(heart_rates(rng, n), lambda x: 12 * (x > 88)),
    "a loss at the top": lambda rng, n: with_bias(assay(rng, n), lambda x: -x * x / (x + 200)),
}
OWN_STUDIES = {**READINGS, **CURVES, **WIDE_RANGES, "40 unused columns": with_unused_columns}


def clean_study(rng: np.random.Generator, name: str, n: int) -> Study:
    """Simulate a study with normal noise, whose first covariate has recurring values."""
    if name in OWN_STUDIES:
        return OWN_STUDIES[name](rng, n)
    if name == "activity":
        X, y, _ = make_activity_study(n, rng)
        return Study(X, y.to_numpy())
    if name in SCENARIOS:
        X, y, _ = make_scenario(name, n, rng)
        return Study(X.round(1), y.to_numpy())
    if name == "unpaired":
        X, y, _, subject = make_repeated_scenario("repeated_null", n, rng, replicates=name)
        return Study(X, y.to_numpy(), subject, settings={"replicates": name})
    make = make_condition_scenario if name in CONDITION_SCENARIOS else make_repeated_scenario
    X, y, _, subject = make(name, n, rng)
    return Study(X, y.to_numpy(), subject)


def alarm_once(rng: np.random.Generator, name: str, n: int) -> bool:
    """Tell whether a clean study gets a caution. A third are sorted by a covariate or a reading."""
    study = clean_study(rng, name, n)
    keys = study.X.iloc[:, 0], study.y.reshape(len(study.X), -1)[:, -1]
    if (key := rng.integers(6)) < len(keys):
        study = study.sorted_by(keys[key])
    return bool(study.cautions())


def print_false_alarms(options: Namespace) -> None:
    """Print the average and the highest rate of cautions among each family's scenarios."""
    families = [
        ("independent pairs", (*SCENARIOS, "activity"), (30, 200, 1000), 100),
        ("rounded readings", tuple(READINGS), (30, 200, 1000), 150),
        ("wide-range readings", tuple(WIDE_RANGES), (30, 200, 1000), 150),
        ("a bias that is no line", tuple(CURVES), (30, 200, 1000), 100),
        ("many unused columns", ("40 unused columns",), (30, 200, 2000), 150),
        ("repeated subjects", (*REPEATED_SCENARIOS, "unpaired"), (12, 60), 100),
        ("several conditions", CONDITION_SCENARIOS, (12, 30), 100),
    ]
    rows = []
    for family, names, sizes, n_runs in families:
        for n in sizes:
            rates = np.array(
                [repeat(options, alarm_once, n_runs, name, n).mean() for name in names]
            )
            rows.append(
                {
                    "studies": family,
                    "pairs or subjects": str(n),
                    "on average": f"{rates.mean():.1%}",
                    "worst scenario": f"{rates.max():.1%} ({names[rates.argmax()]})",
                }
            )
    print_table("Clean studies with a caution", rows)


def moves_a_limit(sound: np.ndarray, faulty: np.ndarray) -> bool:
    """Tell whether a fault moves a textbook limit by a quarter of the limits' width."""
    differences = sound[:, 0] - sound[:, 1], faulty[:, 0] - faulty[:, 1]
    before, after = (d.mean() + np.array([-1.96, 1.96]) * d.std(ddof=1) for d in differences)
    return bool(np.abs(after - before).max() >= MOVED * np.ptp(before))


def names_most(cautions: list[Caution], rows: np.ndarray) -> bool:
    """Tell whether the cautions name more than half of some rows."""
    return bool(np.isin(rows, [row for c in cautions for row in c.rows]).mean() > 0.5)


def real_study(rng: np.random.Generator, name: str, n: int) -> Study:
    """Draw about `n` pairs, in whole subjects, from a real study. Its own zeros are left out."""
    source = population(name)
    units = n if source.rows is None else max(n * len(source.rows) // len(source.m1), 5)
    m1, m2, subject = source.draw(rng, units)
    kept = (m1 != 0) & (m2 != 0)
    y = np.column_stack([m1, m2])[kept]
    return Study(people(rng, len(y))[[]], y, None if subject is None else subject[kept])


BASES = {
    "heart rates": heart_rates,
    "noisy heart rates": READINGS["SD a tenth of the reading"],
    "wide range": assay,
    "watches": lambda rng, n: watches(rng, max(n // 40, 8)),
    "real glucose": lambda rng, n: real_study(rng, "glucose", n),
    "real Fitbit": lambda rng, n: real_study(rng, "Fitbit", n),
}


def errors_once(rng: np.random.Generator, fault: str, base: str, n: int) -> list[bool]:
    """Spoil 1% to 15% of one method's readings: whether a limit moves, and whether it is said."""
    study = BASES[base](rng, n)
    y, method = study.y.copy(), rng.integers(2)
    rows = rng.choice(len(y), max(1, round(rng.uniform(0.01, 0.15) * len(y))), replace=False)
    if fault == "decimal slips":
        y[rows, method] *= rng.choice([0.1, 10])
    else:
        y[rows, method] = 0 if fault == "zeros" else rng.choice([-99, -1, 255, 999])
    cautions = study._replace(y=y).cautions()
    as_code = any("means no reading" in caution.message for caution in cautions)
    return [moves_a_limit(study.y, y), names_most(cautions, rows), len(rows) > 2, as_code]


def typo_once(rng: np.random.Generator, n: int) -> list[bool]:
    """Move one woman's reading by 4 to 30 of the women's SDs. The men's SD is 3 times as large."""
    X = people(rng, n)
    women = np.flatnonzero(X["sex"] == "f")
    study = heart_rates(rng, n, np.where(X["sex"] == "f", 2, 6))._replace(X=X)
    y, row = study.y.copy(), rng.choice(women, 1)
    y[row, rng.integers(2)] += np.round(2 * rng.uniform(4, 30) * rng.choice([-1, 1]))
    caught = names_most(study._replace(y=y).cautions(), row)
    return [moves_a_limit(study.y[women], y[women]), caught]


def real_subjects(rng: np.random.Generator, name: str, n: int) -> Study:
    """Draw `n` subjects of a real study, without its known faults: zeros, and a swapped subject."""
    known = "m1 > 0 and m2 > 0 and subject != '1'" if name in WATCHES else None
    m1, m2, subject = population(name, known).draw(rng, n)
    return Study(people(rng, len(m1))[[]], np.column_stack([m1, m2]), subject)


def named_subjects(cautions: list[Caution], study: Study) -> set[int]:
    """List the subjects that the cautions name."""
    rows = [row for c in cautions if c.message.startswith("Subject") for row in c.rows]
    return set(study.subject[rows])


def subject_once(rng: np.random.Generator, fault: str, base: str, n: int) -> list[bool]:
    """Give a subject a bias or noise of 3 to 20 SDs, or a fifth of its rows a bias of 5 to 30."""
    study = watches(rng, n) if base == "watches" else real_subjects(rng, base, n)
    y, rows = study.y.copy(), np.flatnonzero(study.subject == 0)
    sd = np.std(y[:, 0] - y[:, 1])
    if fault == "failure for a fifth of the time":
        rows = rows[: len(rows) // 5]
        y[rows, 0] += rng.normal(rng.uniform(5, 30) * sd, sd, len(rows))
    else:
        size = rng.uniform(3, 20) * sd
        y[rows, 0] += size if fault == "level" else rng.normal(0, size, len(rows))
    return [moves_a_limit(study.y, y), 0 in named_subjects(study._replace(y=y).cautions(), study)]


def real_alarm_once(rng: np.random.Generator, name: str, n: int) -> list[bool]:
    """Tell whether real subjects, drawn in a random order, get one named, or a drift."""
    study = real_subjects(rng, name, n)
    cautions = study.cautions()
    return [bool(named_subjects(cautions, study)), any(c.kind == "drift" for c in cautions)]


def subject_alarm_once(rng: np.random.Generator, law: str, n: int) -> bool:
    """Tell whether one is named of `n` simulated subjects, with 10 pairs each."""
    subject = np.arange(10 * n) // 10
    if law == "wide range":
        y = rng.lognormal(1.5, 1.2, (n, 1))[subject] * rng.normal([1.04, 1], 0.07, (10 * n, 2))
    elif law == "t(5)":
        y = heart_rates(rng, 10 * n, 0).y
        y[:, 0] += rng.normal(0, 0.5, n)[subject] + rng.standard_t(5, 10 * n)
    else:
        y = np.column_stack(population(law).draw(rng, n)[:2])
    study = Study(people(rng, 10 * n)[[]], y, subject)
    return bool(named_subjects(study.cautions(), study))


def lost_split_once(rng: np.random.Generator, n: int) -> bool:
    """Tell whether a plain effect of activity is said to vanish with one noisy subject."""
    subject, active = np.repeat(np.arange(n), 24), np.tile(np.repeat([0, 1], 12), n)
    study = heart_rates(rng, len(subject), np.where(subject == 0, 30, 2))
    study.y[:, 0] -= 10 * active
    cautions = Study(pd.DataFrame({"active": active}), study.y, subject).cautions()
    return any("the tree has no split" in caution.message for caution in cautions)


def sites_once(rng: np.random.Generator, has_column: bool, n: int) -> bool:
    """Sort the rows by 2 to 6 sites, whose biases have half the SD of the differences."""
    study, n_sites = heart_rates(rng, n), rng.integers(2, 7)
    site = np.sort(rng.integers(n_sites, size=n))
    study.y[:, 0] += rng.normal(0, 1, n_sites).round(1)[site]
    columns = pd.DataFrame({"site": site}) if has_column else None
    return bool(study._replace(identifiers=columns).cautions())


def candidate_columns(rng: np.random.Generator, stage: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """Give two columns that the design sets, and three that were derived from a reading."""
    values = (
        stage,
        np.arange(len(y)) % (len(y) // 5),
        y[:, 1].argsort().argsort() * 5 // len(y),
        y[:, 0].round(-1),
        rng.normal(y[:, 0], 2).round(),
    )
    return dict(zip(COLUMNS, values, strict=True))


def tracking_once(rng: np.random.Generator, column: str, base: str, n: int) -> bool:
    """Tell whether a column is said to track a reading, in five runs through 4 to 14 stages."""
    n_stages = rng.integers(4, 15)
    stage = np.tile(np.arange(n // 5) * n_stages // (n // 5), 5)
    true = rng.normal(70 + 90 * stage / n_stages, 5)
    y = true[:, np.newaxis] + rng.normal(0, [5, rng.uniform(1, 5)], (n, 2))
    if base != "simulated":
        m1, m2 = real_subjects(rng, base, 40).y.T
        y[:, 0] = y[:, 1] + rng.choice(m1 - m2, n)
    X = pd.DataFrame({"x": candidate_columns(rng, stage, y)[column]})
    return any(caution.kind == "tracks_reading" for caution in Study(X, y).cautions())


def print_guards(options: Namespace) -> None:
    """Print the rates of single cautions, where they are right and where they are not."""
    rows = []
    for name in (*WATCHES, "air sensors", "sbp", "ox"):
        found = [repeat(options, real_alarm_once, 150, name, n).mean(axis=0) for n in (10, 30)]
        cells = [", ".join(f"{rate:.1%}" for rate in rates) for rates in zip(*found, strict=True)]
        rows.append({"study": name, "a subject is named": cells[0], "drift": cells[1]})
    print_table("Real studies of 10 and of 30 subjects", rows)
    cases = [
        *(
            (f"a subject is named: {law}", subject_alarm_once, (law,), (10, 30, 100))
            for law in ("normal subjects", "t(5)", "wide range", "unequal SDs")
        ),
        ("a real split is said to go with a subject", lost_split_once, (), (10, 11, 20)),
        ("sorted by site, with that column", sites_once, (True,), (60, 200, 1000)),
        ("sorted by site, without it", sites_once, (False,), (60, 200, 1000)),
        *(
            (f"tracks a reading: {column}; {base}", tracking_once, (column, base), (60, 200, 1000))
            for column in COLUMNS
            for base in ("simulated", "Fitbit")
        ),
    ]
    rows = []
    for case, run, cell, sizes in cases:
        rates = [f"{n}: {repeat(options, run, 100, *cell, n).mean():.0%}" for n in sizes]
        rows.append({"case": case, **dict(zip(("small", "medium", "large"), rates, strict=True))})
    print_table("Studies with a caution", rows)


def drift_once(rng: np.random.Generator, shape: str, n: int) -> list[bool]:
    """Let the bias change by 1 to 5 SDs over the rows."""
    study, time = heart_rates(rng, n), np.linspace(0, 1, n)
    course = {"steady": time, "step": time > rng.uniform(0.2, 0.8), "warm-up": np.exp(-5 * time)}
    y = study.y.copy()
    y[:, 0] += np.round(2 * rng.uniform(1, 5) * (course[shape] - course[shape].mean()), 1)
    kinds = [caution.kind for caution in study._replace(y=y).cautions()]
    return [moves_a_limit(study.y, y), "drift" in kinds]


def identifier_once(rng: np.random.Generator, column: str, n: int) -> list[bool]:
    """Hide subjects of 10 pairs, whose levels have 0.5 to 2 times the SD within them."""
    study, subject = heart_rates(rng, n), np.arange(n) // 10
    y = study.y.copy()
    y[:, 0] += rng.normal(0, 2 * rng.uniform(0.5, 2), n // 10).round(1)[subject]
    columns = pd.DataFrame({column: rng.permutation(10 * n)[subject]})
    cautions = study._replace(y=y, identifiers=columns).cautions()
    return [moves_a_limit(study.y, y), any(c.columns == (column,) for c in cautions)]


def level_once(rng: np.random.Generator, n: int) -> list[bool]:
    """Let one site of 4 to 6 pairs, too few for a subgroup, read 2 to 10 SDs too high."""
    study, count = heart_rates(rng, n), rng.integers(4, 7)
    site = rng.permutation(np.append(["small"] * count, rng.choice(["a", "b"], n - count)))
    y, rows = study.y.copy(), np.flatnonzero(site == "small")
    y[rows, 0] += np.round(2 * rng.uniform(2, 10))
    cautions = study._replace(X=study.X.assign(site=site), y=y).cautions()
    return [moves_a_limit(study.y, y), names_most(cautions, rows)]


def cluster_once(rng: np.random.Generator, place: str, n: int) -> list[bool]:
    """Let 3% to 15% of the readings, at one end of a column, be 10 to 30 SDs too low."""
    study = heart_rates(rng, n)
    y, key = study.y.copy(), study.X["age"] if place == "youngest" else study.y[:, 1]
    order = np.asarray(-key if place == "highest" else key).argsort(kind="stable")
    # From ten on, the youngest are a subgroup, and no fault.
    count = rng.integers(3, 10) if place == "youngest" else round(rng.uniform(0.03, 0.15) * n)
    rows = order[:count]
    y[rows, 0] -= np.round(2 * rng.uniform(10, 30) * rng.normal(1, 0.1, count), 1)
    return [moves_a_limit(study.y, y), names_most(study._replace(y=y).cautions(), rows)]


def print_catches(options: Namespace) -> None:
    """Print how often each kind of fault is caught, among the runs in which it moves a limit."""
    sizes, rows, codes = (40, 200, 1000), [], []

    def add(fault: str, run: Any, cell: tuple[str, ...], sizes: tuple[int, ...]) -> None:
        row = {"fault": fault}
        for name, n in zip(("small", "medium", "large"), sizes, strict=True):
            found = repeat(options, run, 100, *cell, n).astype(bool)
            found = found[found[:, 0]]
            row[name] = f"{n}: {found[:, 1].mean():.0%} of {len(found)}"
            if run is errors_once and cell[0] != "decimal slips":
                codes.extend(found[found[:, 2], 3])
        rows.append(row)

    for fault in "zeros", "decimal slips", "error codes":
        for base in BASES:
            add(f"{fault}: {base}", errors_once, (fault, base), sizes)
    add("a typo in the more precise subgroup", typo_once, (), sizes)
    for place in "lowest", "highest", "youngest":
        add(f"a cluster among the {place}", cluster_once, (place,), sizes)
    add("a small site's bias", level_once, (), (40, 100, 200))
    for fault in "level", "spread", "failure for a fifth of the time":
        add(f"a subject's {fault}", subject_once, (fault, "watches"), (8, 15, 40))
    for base in "Apple", "Fitbit", "air sensors":
        add(f"that failure: real {base}", subject_once, (fault, base), (8, 15, 40))
    for shape in "steady", "step", "warm-up":
        add(f"drift: {shape}", drift_once, (shape,), sizes)
    for column in "patient", "box":
        add(f"subjects in a column {column!r}", identifier_once, (column,), (100, 200, 1000))
    print_table("Faults caught, of those that move a limit by a quarter of the width", rows)
    print(f"Three or more zeros or codes are called a code in {np.mean(codes):.1%}.\n")


if __name__ == "__main__":
    parts = {"alarms": print_false_alarms, "catches": print_catches, "guards": print_guards}
    run_parts(__doc__, parts)
