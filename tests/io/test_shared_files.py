"""The files in ../shared, against pandas and the results that are stated with them."""

import pandas as pd
import pytest

from coat_sklearn.io import read_study
from tests.shared import shared_path


def _case(name):
    return read_study(shared_path(name, "cases"), m1="new", m2="reference")


@pytest.mark.parametrize(
    ("name", "types", "n_pairs"),
    [
        ("clock_column.csv", {"time": "time of day"}, 120),
        ("clock_cells.xlsx", {"time": "time of day"}, 120),
        ("two_columns.csv", {}, 120),
        ("two_line_remark.csv", {"side": "category (2 levels)"}, 120),
        ("carriage_returns.xlsx", {"side": "category (2 levels)"}, 120),
        ("formatted_far_column.xlsx", {"side": "category (2 levels)"}, 2040),
        ("labelled.dta", {"side": "category (2 levels)"}, 120),
    ],
)
def test_cases(name, types, n_pairs):
    study = _case(name)
    assert (study.covariate_types, len(study.y)) == (types, n_pairs)
    assert study.y.iloc[0].tolist() == [94.4, 92]


def test_durations():
    differences = _case("durations.csv").y.eval("new - reference")
    assert (round(differences.mean(), 3), round(differences.std(), 3)) == (20.183, 9.133)


def test_siblings_and_sensors():
    assert list(_case("sibling_columns.csv").X) == ["age"]
    assert list(_case("repeated_subjects.csv").identifiers) == ["participant_id"]


def test_four_wearables():
    path, reference = shared_path("wearables.tsv", "real"), "GoldStandard_HR"
    devices = ["Basis_HR", "Fitbit_HR", "Microsoft_HR", "Apple_HR"]
    study = read_study(
        path, m1=devices, m2=reference, subject="subject", covariates="state", exclude="subject=1"
    )
    table = pd.read_csv(path, sep="\t").query("subject != '1'")
    expected = table.melt(["state", reference], devices).dropna(subset=["value", reference])
    assert study.y.to_numpy() == pytest.approx(expected[["value", reference]].to_numpy(), rel=1e-15)
    assert study.X.to_numpy().tolist() == expected[["state", "variable"]].to_numpy().tolist()
