"""`check_data`. The data is simulated, but where a file is named."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from coat_sklearn import CTreeTrafoAgreement, MarginAgreement, MOBAgreement, assess, check_data
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cautions.cautions import has_dependence
from coat_sklearn._cautions.check_data import examine_plain
from coat_sklearn._cautions.removal import Run
from coat_sklearn._fitted.fit import TreeSettings
from coat_sklearn._inputs.observations import read_observations
from coat_sklearn.datasets import make_condition_scenario, make_repeated_scenario, make_scenario
from tests.shared import read_shared


def study(d, **columns):
    rng = np.random.default_rng(0)
    reference = rng.normal(100, 10, len(d))
    return pd.DataFrame({"x": rng.normal(size=len(d)), **columns}), pd.DataFrame(
        {"new": reference + d, "old": reference}
    )


def kinds(*arguments, **options):
    return [caution.kind for caution in check_data(*arguments, **options)]


def test_a_typo_is_named_with_what_it_does():
    d = np.random.default_rng(1).normal(size=150)
    d[3], d[11] = np.nan, 90
    [caution] = check_data(*study(d))
    assert (caution.kind, caution.rows, caution.columns) == ("outlier", (11,), ("new", "old"))
    clean = np.delete(d, [3, 11])
    low, high = stats.norm.interval(0.95, clean.mean(), clean.std(ddof=1))
    said = re.search(r"row 11 .* are (\S+) to (\S+), not", caution.message)
    assert list(map(float, said.groups())) == approx([low, high], abs=0.005)


@pytest.mark.parametrize(
    ("biases", "change"),
    [
        ([0, 3, 3], "the tree has 2 subgroups by dose instead of no split"),
        ([0, 3, 300], "the tree has 3 subgroups, not 2."),
    ],
)
def test_typos_are_named_with_what_they_do_to_the_tree(biases, change):
    dose = np.tile([0, 1, 2], 50)
    d = np.take(biases, dose) + np.repeat(stats.norm.ppf(np.arange(1, 51) / 51), 3)
    d[:2] = 3000, -3000  # they drown a step of 3, but not one of 300
    order = np.random.default_rng(0).permutation(150)
    X, y = study(d[order], dose=dose[order])
    caution = check_data(X[["dose"]], y)[0]
    assert change in caution.message


def test_many_outliers_are_heavy_tails():
    [caution] = check_data(*study(np.random.default_rng(1).standard_t(2, 600)))
    assert caution.kind == "heavy_tails"
    assert caution.message.endswith("Try MarginAgreement.")
    assert "quantile" not in caution.message  # a tree has no such limits
    [of_differences] = check_data(None, np.random.default_rng(1).standard_t(2, 600))
    assert of_differences.kind == "heavy_tails"
    assert of_differences.message.endswith("Try limits='quantile'.")


@pytest.mark.parametrize("replicates", ["paired", "unpaired"])
def test_a_far_subject_is_named(replicates):
    X, y, _, subject = make_repeated_scenario("repeated_null", 40, 0, replicates=replicates)
    y.loc[subject == 7, "m1"] += 40
    [caution] = check_data(X, y, subject=subject, model=MOBAgreement(replicates=replicates))
    assert caution.message.startswith("Subject 7 lies far")
    assert caution.rows == tuple(np.flatnonzero(subject == 7))


@pytest.mark.parametrize("kind", [float, str])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.filterwarnings("ignore:.*numbers as text")
def test_an_identifier_of_any_name(kind, shuffled):
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(25), 12)
    unit = rng.permutation(unit) if shuffled else unit
    X, y = study(rng.normal(rng.normal(size=25)[unit]), box=(7 * unit).astype(kind))
    for found in check_data(X, y), check_data(X[["x"]], y, identifiers=X[["box"]]):
        assert [(c.kind, c.columns) for c in found] == [("dependent_rows", ("box",))]
    assert kinds(X, y, subject=unit) == []


def test_neighbours_in_a_time_series():
    d = np.convolve(np.random.default_rng(1).normal(size=409), np.ones(10), "valid")
    X, y = study(d, second=np.arange(400))
    assert "Neighbouring rows are correlated" in check_data(X, y)[0].message
    rows = np.repeat(np.arange(400), 2)  # as with two devices
    assert "dependent_rows" in kinds(X.iloc[rows], y.iloc[rows], subject=rows)


def test_clean_studies_seldom_get_a_caution_even_when_sorted():
    flagged = 0
    for seed, name in enumerate(["null", "stump2", "tree1", "tree2"] * 40):
        X, y, _ = make_scenario(name, 200, seed, as_frame=False)
        order = X[:, 0].argsort()
        flagged += bool(check_data(X[order].round(1), y[order]))
    for seed in range(40):
        X, y, _, subject = make_condition_scenario("conditions_bias", 12, seed)
        flagged += bool(check_data(X, y, subject=subject))
    assert flagged <= 0.05 * 200


@pytest.mark.parametrize(
    "d", [np.zeros(50), np.tile([0, 0, 0, 0, 0, 0, 0, 0, 1, -1.0], 5), np.arange(3.0), np.ones(1)]
)
def test_coarse_and_tiny_studies_get_none(d):
    assert check_data(*study(np.random.default_rng(0).permutation(d))) == []


def test_real_studies():
    data = read_shared("wearables.tsv", "real")
    found = check_data(
        data[["state"]], data[["Basis_HR", "GoldStandard_HR"]], subject=data["subject"]
    )
    assert found[0].message.startswith("Subject '1' lies far")


def test_a_large_reading_on_its_line_is_no_outlier():
    rng = np.random.default_rng(0)
    means = np.append(rng.uniform(5, 15, 200), 90)
    d = rng.normal(0.5 * means)
    y = np.column_stack([means + d / 2, means - d / 2])
    assert kinds(None, y) == []
    assert kinds(None, y, model=MOBAgreement(limits="regression")) == []


def heart_rates(n=200, seed=0):
    rng = np.random.default_rng(seed)
    true = rng.normal(75, 10, (n, 1))
    return pd.DataFrame((true + rng.normal(0, 1.2, (n, 2))).round(), columns=["new", "old"])


def limits_of(d):
    return stats.norm.interval(0.95, np.mean(d), np.std(d, ddof=1))


def limits_said(caution):
    found = re.search(r"are (\S+) to (\S+), not (\S+) to (\S+?)[;.] ", caution.message)
    return list(map(float, found.groups()))


@pytest.mark.parametrize("method", ["new", "old"])
@pytest.mark.parametrize("count", [2, 10, 30])
@pytest.mark.parametrize("code", [0, -99, 999])
def test_codes_do_not_hide_each_other(method, count, code):
    y = heart_rates()
    rows = np.sort(np.random.default_rng(1).choice(200, count, replace=False))
    y.loc[rows, method] = code
    [caution] = check_data(None, y)
    assert caution.rows == tuple(rows)
    assert caution.message.startswith(f"'{method}' is {code} in {count} pairs. Without them")
    d = (y["new"] - y["old"]).to_numpy()
    assert limits_said(caution) == approx(
        [*limits_of(np.delete(d, rows)), *limits_of(d)], abs=0.005
    )


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize("scale", ["difference", "percent", "log"])
def test_decimal_slips_over_a_wide_range(factor, scale):
    rng = np.random.default_rng(0)
    y = rng.lognormal(1.5, 1.2, (200, 1)) * rng.normal(1, 0.05, (200, 2))
    model = MOBAgreement(scale=scale)
    assert check_data(None, y, model=model) == []
    y[3::10, 1] *= factor
    [caution] = check_data(None, y, model=model)
    assert (caution.kind, caution.rows) == ("outlier", tuple(range(3, 200, 10)))
    assert "code" not in caution.message


def test_a_larger_error_does_not_make_a_smaller_one_harmless():
    y = heart_rates()
    y.loc[[5, 50, 150], "new"], y.loc[90, "old"] = 9999, 8
    code, typo = check_data(None, y)
    assert (code.rows, typo.rows) == ((5, 50, 150), (90,))
    d = y["new"] - y["old"]
    # It is set against the limits that the table shows, not against those without the code.
    expected = [*limits_of(d.drop([5, 50, 90, 150])), *limits_of(d)]
    assert limits_said(typo) == approx(expected, abs=0.005)


def test_a_true_floor_is_no_code():
    rng = np.random.default_rng(0)
    y = np.maximum(rng.normal(8, 6, (300, 1)) + rng.normal(size=(300, 2)), 0).round(1)
    assert check_data(None, y) == []


def test_a_typo_is_judged_in_its_own_subgroup():
    side = np.tile(["left", "right"], 100)
    d = np.random.default_rng(1).normal(0, np.where(side == "left", 1, 6))
    d[40] = 14  # no rarity on the right
    X, y = study(d, side=side)
    [caution] = check_data(X[["side"]], y)
    assert caution.rows == (40,)
    assert "of subgroup 1 (side = left)" in caution.message
    assert limits_said(caution) == approx(
        [*limits_of(np.delete(d[::2], 20)), *limits_of(d[::2])], abs=0.005
    )


def test_an_outlier_that_changes_nothing_gets_none():
    d = np.random.default_rng(1).normal(size=5000)
    d[77] = 10
    assert kinds(*study(d)) == []
    assert kinds(*study(d[:200])) == ["outlier"]


@pytest.mark.parametrize("replicates", ["paired", "unpaired"])
def test_a_noisy_subject_is_named(replicates):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(20), 20)
    true = rng.normal(100, 15, 20)[subject]
    y = np.column_stack([rng.normal(true, np.where(subject == 4, 15, 1)), rng.normal(true)])
    [caution] = check_data(None, y, subject=subject, model=MOBAgreement(replicates=replicates))
    assert caution.message.startswith("Subject 4 lies far out")


@pytest.mark.parametrize("failing", [slice(0, 10), slice(0, None, 5)])
def test_a_subject_that_fails_for_a_fifth_of_the_time_is_named_among_noisy_ones(failing):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(20), 50)
    d = rng.normal(0, np.where(subject < 4, 3, 1))
    d[subject == 9] += 40 * np.isin(np.arange(50), np.arange(50)[failing])
    caution = check_data(None, d, subject=subject)[0]
    assert caution.message.startswith("Subject 9 lies far out in 10 of 50 pairs.")
    assert caution.rows == tuple(range(450, 500))


def test_one_typo_or_scattered_errors_name_no_subject():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(30), 10)
    for rows in [17], [17, 18, 55, 93, 140, 171, 202, 260, 288]:
        d = rng.normal(size=300)
        d[rows] += 50
        assert [caution.rows for caution in check_data(None, d, subject=subject)] == [tuple(rows)]


def test_two_far_subjects_do_not_hide_each_other():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(30), 40)
    # No gap parts the two from the noisiest of the others.
    sds = np.append(np.geomspace(1, 8, 28) ** np.linspace(0, 1, 28), [22, 30])
    d = rng.normal(0, sds[subject])
    caution = check_data(None, d, subject=subject)[0]
    assert caution.message.startswith("Subjects 28, 29 lie far out")
    assert limits_said(caution)[:2] == approx(limits_of(d[subject < 28]), abs=0.02)


def test_subjects_with_large_readings_and_errors_to_match_are_not_named():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(30), 10)
    true = np.append(rng.lognormal(1.5, 1, 29), 200)[subject, np.newaxis]
    assert kinds(None, true * rng.normal(1, 0.07, (300, 2)), subject=subject) == []


@pytest.mark.parametrize(("n", "count"), [(67, 6), (67, 10), (400, 30)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_far_cluster_at_one_end_of_the_readings_is_named(n, count, sign):
    y = heart_rates(n)
    rows = np.sort(np.argsort(sign * y["old"].to_numpy(), kind="stable")[:count])
    y.loc[rows, "new"] -= sign * np.random.default_rng(1).normal(30, 3, count)
    [caution] = check_data(None, y)
    assert caution.rows == tuple(rows)
    d = y["new"] - y["old"]
    assert limits_said(caution) == approx([*limits_of(d.drop(rows)), *limits_of(d)], abs=0.005)


def test_a_cluster_that_a_covariate_marks_is_named_until_it_fills_a_subgroup():
    age = np.random.default_rng(0).permutation(80)
    X, noise = pd.DataFrame({"age": age}), np.random.default_rng(1).normal(size=80)
    [caution] = check_data(X, noise + 20 * (age < 6))
    assert caution.rows == tuple(np.flatnonzero(age < 6))
    assert kinds(X, noise + 20 * (age < 12)) == []


def with_a_noisy_subject(n, biking, worn=0):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(n), 24)
    X = pd.DataFrame({"bike": np.tile(np.repeat([0, 1], 12), n), "worn": subject % 2})
    d = rng.normal(biking * X["bike"] + worn * X["worn"], np.where(subject == 0, 60, 1))
    return X, d, subject


@pytest.mark.parametrize(
    ("n", "covariate", "model"),
    [
        (10, "bike", CTreeTrafoAgreement()),  # nine are too few for sign flips
        (20, "worn", CTreeTrafoAgreement(min_samples_split=20)),  # 19, for two leaves of ten
    ],
)
@pytest.mark.filterwarnings("ignore:With .* subjects, there are too few")
def test_a_split_is_not_lost_because_one_subject_less_is_too_few(n, covariate, model):
    X, d, subject = with_a_noisy_subject(n, 20 * (covariate == "bike"), 20 * (covariate == "worn"))
    X, others = X[[covariate]], subject > 0
    assert len(model.fit(X[others], d[others], subject=subject[others]).summary()) == 1
    assert len(model.fit(X, d, subject=subject).summary()) == 2
    assert "the splits stay" in check_data(X, d, subject=subject, model=model)[0].message


def test_nothing_is_said_of_a_split_that_no_test_could_find_again():
    X, d, subject = with_a_noisy_subject(6, 20)
    model = CTreeTrafoAgreement(min_samples_leaf=6).fit(X[["bike"]], d, subject=subject)
    assert len(model.summary()) == 2
    message = check_data(X[["bike"]], d, subject=subject, model=model)[0].message
    assert message.startswith("Subject 0 ")
    assert not re.search("tree|split", message)


@pytest.mark.parametrize("course", [np.linspace(0, 3, 200), np.repeat([0, 3], 100)])
def test_a_drift(course):
    X, y = study(np.random.default_rng(1).normal(course))
    [caution] = check_data(X, y)
    assert caution.kind == "drift"
    change = float(re.search(r"rises by (\S+)", caution.message).group(1))
    assert change == approx(course[-40:].mean() - course[:40].mean(), abs=0.5)
    assert kinds(X.assign(run=np.arange(200)), y) == []  # the remedy works


def test_a_slight_drift_is_a_caution_only_where_verdicts_contradict_each_other():
    X, y = study(np.random.default_rng(1).normal(np.linspace(-0.8, 0.8, 3000)))
    assert kinds(X, y) == []
    data = read_observations(y, TreeSettings().conventions)

    def found(margin):
        run = Run(Reporting.read("difference", 0.95, 0.95, margin), "normal")
        return examine_plain(data, None, run, None)

    cautions, [note], _ = found(10)
    assert cautions == []
    assert note.endswith("If they are in order of time, a method drifts.")
    # 96.6% of all pairs lie below 2, but 91% of the last fifth.
    [caution], notes, _ = found((-10, 2))
    assert (caution.kind, notes) == ("drift", [])


@pytest.mark.parametrize("biases", [[0, 4], [0, 6, -3, 5, 0, 7]])
def test_rows_sorted_by_an_unused_site_get_a_note_that_names_it(biases):
    site = np.repeat(np.arange(len(biases)), 60)
    _, y = study(np.random.default_rng(1).normal(np.take(biases, site)))
    data = read_observations(y, TreeSettings().conventions)
    run = Run(Reporting.read("difference", 0.95, 0.95, None), "normal", parted_by="covariates")
    cautions, [note], _ = examine_plain(data, None, run, pd.DataFrame({"site": site}))
    assert cautions == []
    assert note.startswith("The bias differs by 'site'")
    assert kinds(None, y, identifiers=pd.DataFrame({"half": np.arange(len(y)) % 2})) != []


def staged():
    rng, stage = np.random.default_rng(0), np.tile(np.arange(8), 25)
    true = rng.normal(70 + 12 * stage, 4)
    return stage, pd.DataFrame({"new": rng.normal(true, 5), "old": rng.normal(true, 1)})


@pytest.mark.parametrize("sign", [1, -1])
def test_what_the_design_sets_tracks_no_reading(sign):
    stage, y = staged()
    assert stats.spearmanr(stage, y["old"]).statistic > 0.95
    rows = np.random.default_rng(1).permutation(len(y))
    rows = rows[(stage[rows] < 6) | (rows < 40)]  # few reach the last stages
    assert kinds(pd.DataFrame({"stage": sign * stage}).iloc[rows], y.iloc[rows]) == []
    minute = np.linspace(0, 60, 200)
    y = np.random.default_rng(2).normal(70 + minute[:, np.newaxis], 2, (200, 2))
    assert kinds(pd.DataFrame({"minute": sign * minute}), y) == []


@pytest.mark.parametrize(
    "derive",
    [
        lambda y: pd.qcut(y["new"], 5, labels=False),
        lambda y: -(y["old"] // 20),
        lambda y: pd.qcut(y["new"] + y["old"], 5, labels=False),
        lambda y: (y["new"] + np.random.default_rng(1).normal(0, 2, len(y))).round(),
    ],
)
@pytest.mark.parametrize("is_sorted", [False, True])
def test_bands_and_copies_of_a_reading_track_it(derive, is_sorted):
    y = staged()[1].sort_values("new") if is_sorted else staged()[1]
    assert "tracks_reading" in kinds(derive(y).to_frame("x"), y)


def test_rows_sorted_by_a_reading_do_not_drift():
    rng = np.random.default_rng(0)
    y = rng.normal(100, 5, (400, 1)) + rng.normal(0, 4, (400, 2))
    for key in y[:, 0], y[:, 1], y[:, 0] - y[:, 1]:
        assert kinds(None, y[key.argsort()]) == []


@pytest.mark.parametrize("unit", [0.01, 1])
def test_a_measurement_that_two_sites_round_differently_is_no_subject(unit):
    rng = np.random.default_rng(0)
    site, values = rng.integers(0, 2, 2000), rng.normal(120, 15, 2000)
    column = unit * np.where(site, 5 * (values / 5).round(), values.round())
    X, y = study(rng.normal(2 * site))
    assert kinds(X, y, identifiers=pd.DataFrame({"marker": column})) == []


@pytest.mark.parametrize(
    ("name", "between", "firm"), [("patient", 1, True), ("patient", 0, False), ("job", 1, False)]
)
def test_only_firm_evidence_disowns_the_analysis(name, between, firm):
    rng = np.random.default_rng(0)
    unit = rng.permutation(np.arange(300) % 20)
    X, y = study(rng.normal(between * rng.normal(size=20)[unit]))
    found = check_data(X, y, identifiers=pd.DataFrame({name: [f"u{i}" for i in unit]}))
    assert [caution.columns for caution in found] == [(name,)]
    assert has_dependence(found) is firm


def test_a_small_level_is_named_once_but_hides_no_typo():
    site = np.random.default_rng(0).permutation(np.repeat(["a", "b", "c"], [100, 100, 7]))
    d = np.random.default_rng(1).normal(8 * (site == "c"))
    X, y = study(d, site=site)
    assert kinds(X, y) == ["mixed_subgroup"]
    row = np.flatnonzero(site == "c")[0]
    y.loc[row, "new"] *= 10
    assert check_data(X, y)[0].rows == (row,)


def test_an_outlier_that_only_turns_the_verdict():
    d = stats.norm.ppf((np.random.default_rng(0).permutation(1000) + 0.5) / 1000)
    d[0] = 9
    X, y = study(d)
    tree = MOBAgreement().fit(X, y)
    # The row fails the check of normality, after which the count must show 95%.
    close, wide = (assess(tree, X, y, margin=m, n_resamples=1).cautions for m in (2.1, 20))
    assert wide == []
    assert 'the verdict turns to "agrees"' in close[0].message


def test_a_second_population_is_not_offered_for_removal():
    rng = np.random.default_rng(0)
    [caution] = check_data(None, rng.normal(30 * (rng.random(300) < 0.35)))
    assert caution.message.endswith("seek a covariate that sets them apart.")


def test_a_typo_stands_apart_from_heavy_tails():
    d = np.random.default_rng(1).standard_t(3, 1000)
    d[11] = 900
    typo, tails = check_data(*study(d))
    assert (typo.kind, typo.rows, tails.kind) == ("outlier", (11,), "heavy_tails")


def test_many_gross_errors_are_what_a_tree_on_the_misses_seeks():
    rng = np.random.default_rng(1)
    age = rng.integers(20, 80, 600)
    fails = (age > 60) & (rng.random(600) < 0.15)
    X, y = study(rng.normal(size=600) + fails * rng.uniform(20, 40, 600), age=age)
    assert check_data(X, y)[0].message.endswith("Try MarginAgreement.")
    assert kinds(X, y, model=MarginAgreement(margin=5)) == []
    y.loc[:9, "new"] = 0
    assert "If 0 means no reading" in check_data(X, y, model=MarginAgreement(margin=5))[0].message


def test_lines_are_offered_for_a_copy_of_a_reading_only_where_they_can_be_had():
    X, y = study(np.random.default_rng(1).normal(size=200))
    models = MOBAgreement(), MOBAgreement(limits="regression"), MarginAgreement(margin=5)
    said = [check_data(X.assign(copy=y["old"]), y, model=model)[0].message for model in models]
    assert ["limits='regression'" in message for message in said] == [True, False, False]
