from pathlib import Path

import pytest

from coat_sklearn import bland_altman_test
from tests.shared import shared_path

TEST = "test study.csv --m1 new --m2 reference --group worn_at"


def test_vitcap_gives_the_reference_values(run_json):
    found = run_json("test --m1 St --m2 Exp --group user", shared_path("vitcap.csv"))
    statistics = {row["test"]: row["statistic"] for row in found["tests"]}
    expected = {"joint": 3.838849, "bias": 0.234835, "spread": 3.688898}
    assert statistics == pytest.approx(expected, abs=1e-6)
    assert [row["sd"] for row in found["groups"]] == pytest.approx([258.5613, 333.3304])


def test_options_reach_the_test(study, run_json):
    found = run_json(
        f"{TEST} --scale percent --correction holm --pvalue-method permutation "
        "--n-resamples 199 --random-state 3 --coverage 0.9 --margin 40"
    )
    result = bland_altman_test(
        *(study[name] for name in ("new", "reference", "worn_at")),
        scale="percent",
        correction="holm",
        pvalue_method="permutation",
        n_resamples=199,
        random_state=3,
        coverage=0.9,
        margin=40,
    )
    assert found["tests"] == result.to_frame().reset_index().to_dict("records")
    assert [group.pop("ci_method").split("+")[0] for group in found["groups"]] == ["exact"] * 2
    assert found["groups"] == result.groups.rename_axis("group").reset_index().to_dict("records")


def test_text_and_figure(study, run):
    assert "The groups of worn_at differ in spread" in run(f"{TEST} --plot groups.pdf")
    assert Path("groups.pdf").read_bytes().startswith(b"%PDF")
