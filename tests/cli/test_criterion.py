"""One criterion for every verdict, in the command. All studies but the shared are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.shared import shared_path

FIT = "fit study.csv --m1 new --m2 reference"


def write_lots(gap):
    """Seven lots of 20 normal pairs, of which the fourth reads low."""
    lot = np.repeat(np.arange(1, 8), 20)
    d = np.tile(stats.norm.ppf((np.arange(20) + 0.5) / 20), 7) - gap * (lot == 4)
    table = pd.DataFrame({"lot": lot, "reference": 100.0, "new": 100 + d})
    table.sample(frac=1, random_state=0).to_csv("study.csv", index=False)


@pytest.mark.parametrize(
    ("margin", "verdict", "is_caution"),
    [(4.5, "inconclusive", True), (10, "agrees", True), (60, "agrees", False)],
)
def test_pooled_levels_get_the_verdict_that_each_has(run_json, margin, verdict, is_caution):
    write_lots(gap=2.5)
    found = run_json(f"{FIT} --covariates lot --alpha 1e-9 --margin {margin}")
    assert found["subgroups"][0]["agreement"] == found["overall"]["agreement"] == verdict
    assert ("mixed_subgroup" in [c["kind"] for c in found["cautions"]]) == is_caution
    assert any("lot = 4" in note for note in found["notes"]) != is_caution


@pytest.mark.parametrize(
    "margin",
    [
        "--margin 200",
        "--margin -250 150",
        "--margin-percent 20",
        "--scale log --margin-ratio 0.8 1.2",
        "--margin -250 150 --estimator margin",
    ],
)
def test_margin_share_goes_with_every_margin(study, run_json, margin):
    line = f"{FIT} --covariates sex {margin}"
    own = run_json(f"{line} --margin-share 0.7 --save-tree tree.json")
    assert own["overall"]["agreement"] == "agrees" != run_json(line)["overall"]["agreement"]
    assert (own["settings"]["coverage"], own["settings"]["margin_share"]) == (0.95, 0.7)
    if "estimator" in margin:
        confirmed = run_json("confirm tree.json study.csv")
        assert confirmed["subgroups"][0]["agreement"] == "agrees"


def test_a_wrong_margin_share_is_refused(study, fails):
    assert "--margin-share needs --margin" in fails(f"{FIT} --margin-share 0.8")
    assert "--margin-share must be a number in (0, 1)" in fails(
        f"{FIT} --margin 5 --margin-share 80"
    )


@pytest.mark.parametrize("scale", ["percent", "log"])
def test_times_of_day_have_no_percentages(fails, scale):
    times = {"new": ["22:10", "22:40", "23:05", "21:50"], "reference": ["22:00"] * 4}
    pd.DataFrame(times).to_csv("study.csv", index=False)
    assert f"--scale {scale} has no meaning for times of day" in fails(f"{FIT} --scale {scale}")


def test_the_watchs_tree_is_of_use_for_the_misses(run_json):
    found = run_json(
        "fit --m1 Fitbit_HR --m2 GoldStandard_HR --subject subject",
        *(shared_path("wearables.tsv", "real"), "--covariates", "state", "--margin", 10),
    )["assessment"]
    tree, overall = (row["log_loss"] for row in found["validation"])
    assert overall == pytest.approx(stats.entropy([1291, 1715 - 1291]), abs=0.03)
    assert tree < 0.95 * overall
    assert (found["serves_better"], found["better_in"]) == (True, ["shares"])
