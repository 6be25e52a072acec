import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from coat_sklearn import bland_altman, bland_altman_test
from coat_sklearn.datasets import make_repeated_scenario
from tests.helpers import mixed_study
from tests.shared import read_shared
from tests.strategies import naive

X, Y = mixed_study(0)
TARGETS = {"joint": "both", "bias": "bias", "spread": "spread"}


def test_lung_capacity_reference_values():
    data = read_shared("vitcap.csv")
    assert data["St"].dtype.kind == "i"
    result = bland_altman_test(data["St"], data["Exp"], data["user"])
    found = result.to_frame()[["statistic", "df", "pvalue"]].to_numpy()
    expected = [[3.838849, 2, 0.146691], [0.234835, 1, 0.627961], [3.688898, 1, 0.054776]]
    assert found == approx(np.array(expected), abs=1e-6)
    assert result.groups["sd"].to_dict() == approx({"New": 258.5613, "Skil": 333.3304}, abs=1e-4)


def test_four_groups_against_naive_code():
    result, d = bland_altman_test(*Y.T, X["site"], margin=9, coverage=0.9), Y @ [1, -1]
    for name, target in TARGETS.items():
        z, test = naive.whitened(d, target), getattr(result, name)
        assert test.statistic == approx(naive.level_sums(X["site"].to_numpy(), z) * 159 / 160)
        assert test.df == 3 * z.shape[1]
        assert test.pvalue == approx(stats.chi2.sf(test.statistic, test.df))
    alone = bland_altman(*Y[X["site"] == "C"].T, margin=9, coverage=0.9).to_frame().iloc[0]
    assert result.groups.loc["C", alone.index].to_dict() == approx(alone.to_dict())


def test_corrections():
    def frame(correction):
        return bland_altman_test(*Y.T, X["grade"], correction=correction).to_frame()

    p = frame("none")["pvalue_adjusted"].to_numpy()
    assert p == approx(frame("holm")["pvalue"].to_numpy())
    assert frame("sequential")["pvalue_adjusted"].to_numpy() == approx(np.maximum(p, p[0]))
    assert frame("bonferroni")["pvalue_adjusted"].to_numpy() == approx(np.minimum(3 * p, 1))
    holm = np.minimum(np.maximum.accumulate(np.sort(p) * [3, 2, 1]), 1)
    assert np.sort(frame("holm")["pvalue_adjusted"]) == approx(holm)


def test_a_part_counts_only_after_the_joint_test():
    d, group = np.tile([-1.5, -0.5, 0, 0.5, 1.5], 20), np.repeat([0, 1], 50)
    result = bland_altman_test(d + 0.45 * group, 0 * d, group)
    assert result.bias.pvalue < 0.05 < result.joint.pvalue
    assert not result.bias.significant
    assert "no evidence" in result.conclusion
    assert (
        "differ in bias." in bland_altman_test(d + 0.45 * group, 0 * d, group, alpha=0.2).conclusion
    )


def test_permutation_p_values_against_all_divisions():
    d = np.array([0, 1, 1, 2, 4, 3, 9, 5, 7.0])
    result = bland_altman_test(d, 0 * d, list("aaaabbbbb"), pvalue_method="permutation")
    for name, target in TARGETS.items():
        z = naive.whitened(d, target)
        null = [naive.lm(np.isin(range(9), a), z) for a in itertools.combinations(range(9), 4)]
        exact = np.mean(np.array(null) >= null[0] - 1e-9)
        assert getattr(result, name).pvalue == approx(exact, abs=3 * np.sqrt(0.25 / 9999))


def test_subjects_are_the_units():
    _, y, labels, subject = make_repeated_scenario("repeated_within", 40, 0)
    d = (y["m1"] - y["m2"]).groupby(subject)
    z = naive.whitened(d.mean().to_numpy(), within=d.var(ddof=0).to_numpy())
    expected = naive.level_sums(pd.Series(labels).groupby(subject).first().to_numpy(), z) * 39 / 40
    result = bland_altman_test(y["m1"], y["m2"], labels, subject=subject)
    assert result.joint.statistic == approx(expected)
    assert result.groups[["n", "n_pairs"]].sum().tolist() == [40, len(y)]
    with pytest.raises(ValueError, match="'group' varies within subject 0"):
        bland_altman_test(
            y["m1"], y["m2"], np.arange(len(y)) % 2, subject=subject, replicates="unpaired"
        )


def test_constant_differences_give_no_evidence():
    assert (
        bland_altman_test([3] * 6, [1] * 6, list("aaabbb")).to_frame()["pvalue"].tolist() == [1] * 3
    )


@pytest.mark.parametrize(
    ("group", "message"),
    [
        (pd.Series(["a"] * 8, name="arm"), "'arm' has only one group, 'a'"),
        (list("aaaabbbc"), "Group 'c' of 'group' is too small"),
        (list("aaabbb"), "group has 6, y has 8"),
    ],
)
def test_bad_groups_are_named(group, message):
    with pytest.raises(ValueError, match=message):
        bland_altman_test([np.nan, 1, 4, 1, 5, 9, 2, 6], [0] * 8, group, nan_policy="omit")


def test_a_row_without_a_group_is_refused_or_omitted():
    m1, group = [3, 1, 4, 1, 5, 9, 2, 6], [*"aaaabbb", None]
    with pytest.raises(ValueError, match="group is missing in row 7"):
        bland_altman_test(m1, [0] * 8, group)
    omitted = bland_altman_test(m1, [0] * 8, group, nan_policy="omit")
    assert omitted.groups["bias"].tolist() == approx([9 / 4, 16 / 3])
    assert omitted.n_omitted == 1


def test_display_keeps_labels_as_text():
    result = bland_altman_test(*Y.T, X["site"].replace("A", "<i>A"), scale="log")
    assert "<i>A" in repr(result)
    assert "ratio: bias" in repr(result)
    assert "&lt;i&gt;A" in result._repr_html_()
    assert "<i>" not in result._repr_html_() + result.groups._repr_html_()
