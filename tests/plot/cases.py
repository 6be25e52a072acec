"""Simulated studies whose figures are hard to lay out."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coat_sklearn import CTreeTrafoAgreement
from coat_sklearn.datasets import make_activity_study, make_repeated_scenario
from coat_sklearn.plot import plot_tree

LONG = "systolic_blood_pressure_at_the_first_visit (mmHg, seated, after five minutes of rest)"


def readings(bias, sd=1.0):
    generator = np.random.default_rng(0)
    reference = generator.normal(500, 40, len(bias))
    return pd.DataFrame({"new": reference + generator.normal(bias, sd), "reference": reference})


def steps(n_leaves, size=30):
    """One step in bias for each value of x, which makes a leaf of each."""
    x = np.repeat(np.arange(n_leaves), size)
    return pd.DataFrame({"x": x}), readings(6.0 * x)


def activity():
    return make_activity_study(random_state=0)[:2]


def long_names(n_leaves):
    X, y = steps(n_leaves)
    return X.set_axis([LONG], axis=1), y.set_axis([f"new {LONG}", f"old {LONG}"], axis=1)


def categories(n_levels, n_leaves):
    codes = np.tile(np.arange(n_levels), 15)
    X = pd.DataFrame({"site": pd.Categorical([f"Hospital {code + 1}" for code in codes])})
    return X, readings(8.0 * (codes % n_leaves))


def spreads(*sds, size=40):
    x = np.repeat(np.arange(len(sds)), size)
    return pd.DataFrame({"x": pd.Categorical(x)}), readings(np.zeros(len(x)), np.take(sds, x))


def chain(labels):
    """Each site has a third of the bias of the one before, so each split parts off one."""
    codes = np.repeat(np.arange(len(labels)), 30)
    X = pd.DataFrame({"site": pd.Categorical(np.take(labels, codes))})
    return X, readings(400 / 3.0**codes, 0.01)


def dollars():
    X, y = steps(2)
    X = pd.DataFrame({"$cost_$": pd.Categorical(np.where(X["x"], "$5 to $^", "_under $5"))})
    return X, y.set_axis(["$a^$", r"\b $"], axis=1)


def constant():
    X, y = steps(2)
    return X, y.assign(new=y["reference"] + 0.1)


def scaled(factor, offset=0.0):
    X, y = activity()
    return X, y * factor + offset


def draw(X, y, subject=None, parameters=None, **options):
    tree = CTreeTrafoAgreement(**parameters or {}).fit(X, y, subject=subject)
    return tree, plot_tree(tree, X, y, subject=subject, fig=Figure(), resize=True, **options)


def repeated(replicates):
    X, y, _, subject = make_repeated_scenario("repeated_bias", 150, 0, replicates=replicates)
    return X, y, subject, {"replicates": replicates}


TREES = {
    "1 leaf": lambda: draw(*steps(1)),
    "2 leaves": lambda: draw(*steps(2)),
    "4 leaves": lambda: draw(*steps(4)),
    "5 leaves": lambda: draw(*steps(5)),
    "12 leaves": lambda: draw(*steps(12)),
    "margin": lambda: draw(*activity(), margin=250),
    "long names": lambda: draw(*long_names(3)),
    "long names sideways": lambda: draw(*long_names(5), margin=20),
    "20 categories": lambda: draw(*categories(20, 2)),
    "20 categories sideways": lambda: draw(*categories(20, 5)),
    "tiny units": lambda: draw(*scaled(1e-9)),
    "far from zero": lambda: draw(*scaled(1e-3, 1e6)),
    "dollars": lambda: draw(*dollars()),
    "constant": lambda: draw(*constant()),
    "own axis": lambda: draw(*spreads(1, 40), margin=60, coverage=0.9),
    "own axes sideways": lambda: draw(*spreads(1e-3, 0.03, 1, 30, 900, size=200)),
    "deep": lambda: draw(*chain([f"Hospital {letter}" for letter in "ABCDEFGH"]), margin=50),
    "deep with long names": lambda: draw(*chain([f"{LONG} {i}" for i in range(5)])),
    "paired": lambda: draw(*repeated("paired")),
    "unpaired": lambda: draw(*repeated("unpaired")),
}
