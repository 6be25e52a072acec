"""The simulated studies behind the frozen files in format1/ to format4/.

Those files are what released users hold. Never write them again: a new format gets a new
folder, with `python -m tests.storage.frozen FOLDER`.
"""

import datetime
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import coat_sklearn as coat

N = 240


def study():
    """Give covariates of every kind, readings and subjects, from arithmetic alone."""
    i = np.arange(N) // 2
    X = pd.DataFrame(
        {
            "age": np.where(i % 11 == 0, np.nan, i * 37 % 61 + 20.5),
            "site": np.array(["north", "süd", "east"])[i % 3],
            "grade": pd.Categorical.from_codes(i // 3 % 3, ["low", "mid", "high"], ordered=True),
            "day": pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(i * 7 % 120, "D"),
            "delay": pd.to_timedelta(i * 13 % 48, "h"),
            "smoker": i % 7 < 3,
        }
    )
    reference = 100.0 + i * 17 % 50 + np.arange(N) % 2
    d = np.sin(np.arange(N) ** 2.0).round(2) + 8 * (X["site"] == "süd") + 6 * (X["age"] > 50)
    d += 5 * (X["grade"] > "low") + 5 * (X["day"].dt.month > 2) + 4 * (reference > 125)
    d += 4 * X["smoker"] + 4 * (X["delay"] > pd.Timedelta("1D"))
    return X, pd.DataFrame({"new": reference + d, "reference": reference}), i


def study_2():
    """Add a time of day, and give 20 subjects within whom every covariate varies."""
    X, y, _ = study()
    X["at"] = [datetime.time(i * 5 % 24, 30) for i in range(N)]
    y["new"] += 15 * (X["at"] > datetime.time(13)) + 0.2 * y["reference"]
    return X, y, np.arange(N) % 20


def study_3():
    """Let the readings span a wide range, with errors in proportion, and some gross ones."""
    X, _, subject = study_2()
    i = np.arange(N)
    reference = 1.03 ** (i * 37 % N)
    errors = 0.05 * np.sin(i**2.0) + 0.1 * (X["site"] == "süd") + 0.3 * (X["smoker"] & (i % 3 == 0))
    return X, pd.DataFrame({"new": reference * (1 + errors), "reference": reference}), subject


def study_4():
    """Add a number with two values."""
    X, y, subject = study_3()
    return X.assign(smoker=X["smoker"].astype(int)), y, subject


def write(folder):
    X, y, subject = study_4()
    band, wedge = coat.Margin(absolute=2, share=0.6), coat.Margin(percent=8, share=0.8)
    trees = {
        "band": coat.MarginAgreement(margin=band, max_depth=1).fit(X, y),
        "wedge": coat.MarginAgreement(margin=wedge).fit(X, y, subject=subject),
        "later": coat.CTreeTrafoAgreement(scale="log").fit(X, y).set_params(alpha=1e-30),
    }
    for name, tree in trees.items():
        (folder / f"{name}.json").write_text(tree.to_json())
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(tree, protocol=4))
        joblib.dump(tree, folder / f"{name}.joblib", protocol=4)
        tree.summary("all").to_csv(folder / f"{name}-summary.csv")
        tree.split_tests().to_csv(folder / f"{name}-tests.csv", index=False)
    leaves = {name: tree.apply(X[tree.feature_names_in_]) for name, tree in trees.items()}
    pd.DataFrame(leaves).to_csv(folder / "leaves.csv", index=False)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
