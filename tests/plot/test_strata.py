import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

from coat_sklearn import Margin, agreement_by_strata
from coat_sklearn.plot import plot_strata
from tests.plot import cases
from tests.plot.inspection import assert_legible, notes, tagged, texts

X, Y = cases.activity()
X = X[["age", "worn_at"]]
ROWS = [X["age"] > 0, X["age"] <= 40, X["age"].between(41, 65), X["age"] > 65]
ROWS += [X["worn_at"] == "hip", X["worn_at"] == "wrist"]


def forest(X=X, y=Y, **options):
    return plot_strata(agreement_by_strata(X, y, **options), fig=Figure(), resize=True)


def marks(ax, gid):
    """The marks' places along the axis, from the top row down."""
    drawn = np.concatenate([line.get_xydata() for line in tagged(ax, gid)])
    return drawn[drawn[:, 1].argsort(), 0]


def bars(ax, gid):
    return np.array(
        [segment[:, 0] for segment in tagged(ax, gid)[0].get_segments() if len(segment)]
    )


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_each_line_shows_its_stratum():
    figure = forest(
        cuts={"age": [40, 65]}, margin=Margin(250, share=0.8), coverage=0.9, ci_method="published"
    )
    assert texts(figure, "heading") == ["age", "worn_at"]
    assert texts(figure, "stratum") == ["all", "≤ 40", "> 40 to 65", "> 65", "hip", "wrist"]
    assert texts(figure, "n") == [str(rows.sum()) for rows in ROWS]
    assert "90% limits" in texts(figure, "column")
    left, right = figure.axes
    parts = [(Y["new"] - Y["reference"])[rows] for rows in ROWS]
    assert marks(left, "bias") == approx([d.mean() for d in parts])
    limits = [stats.norm.interval(0.9, d.mean(), d.std()) for d in parts]
    assert bars(left, "limits") == approx(np.array(limits))
    intervals = [stats.ttest_1samp(d, 0).confidence_interval() for d in parts]
    assert bars(left, "bias_ci") == approx(np.array(intervals))
    assert [line.get_xdata()[0] for line in tagged(left, "margin")] == [-250, 250]
    assert marks(right, "within_margin") == approx([100 * (d.abs() <= 250).mean() for d in parts])
    exact = [stats.binomtest((d.abs() <= 250).sum(), len(d)).proportion_ci() for d in parts]
    assert bars(right, "within_margin_ci") == approx(100 * np.array(exact))
    assert tagged(right, "asked")[0].get_xdata()[0] == 80
    written = [
        float(text.split()[0].replace("\N{MINUS SIGN}", "-")) for text in texts(figure, "bias")
    ]
    assert written == approx([d.mean() for d in parts], abs=0.5)


@pytest.mark.parametrize("size", [(1, 1), (14, 9)])
def test_a_mark_is_level_with_its_text_on_any_figure(size):
    figure = plot_strata(agreement_by_strata(X, Y), fig=Figure(size))
    (ax,) = figure.axes
    heights = sorted(y for line in tagged(ax, "bias") for y in line.get_ydata())
    drawn = [ax.transData.transform((0, y))[1] for y in heights]
    labels = tagged(figure, "stratum")
    assert drawn == approx(
        [text.get_transform().transform(text.get_position())[1] for text in labels]
    )
    assert not texts(figure, "verdict")


def test_the_verdicts_are_those_of_the_result():
    strata = agreement_by_strata(X, Y, margin=200)
    figure = plot_strata(strata, fig=Figure())
    verdicts = [strata.overall["agreement"], *strata.to_frame()["agreement"]]
    assert texts(figure, "verdict") == verdicts
    assert len(set(verdicts)) > 1
    assert notes(figure) == f"Over all strata, allowing for their number: {strata.agreement}."


@pytest.mark.parametrize("power", [0.01, 1, 8, 100])
def test_the_log_scale_is_labelled_with_ratios(power):
    y = (Y / 1000) ** power
    figure = forest(y=y, scale="log")
    (ax,) = figure.axes
    ratios = [float(each.get_text().replace("\u2212", "-")) for each in ax.get_xticklabels()]
    assert len(ratios) >= 2
    assert ax.get_xticks() == approx(np.log(ratios))
    ratio = stats.gmean(y["new"] / y["reference"])
    assert marks(ax, "bias")[0] == approx(np.log(ratio))
    shown = texts(figure, "bias")[0].split()[0]
    assert len(shown.lstrip("0.")) >= 2
    assert float(shown) == round(ratio, len(shown.partition(".")[2]))
    assert_legible(figure)


def test_a_margin_in_percent_is_only_in_the_shares():
    figure = forest(margin=Margin(percent=30))
    assert not tagged(figure.axes[0], "margin")
    assert "95% must lie within the margin, 30% of reference" in legend(figure)


def test_a_stratum_that_is_too_small_is_listed_and_a_wide_interval_runs_off():
    site = pd.DataFrame({"site": ["a"] * 40 + ["b"] * 3 + [None]})
    differences = np.append(np.linspace(-1, 1, 40), [-1, 0, 1, 0.5])
    figure = forest(site, differences, margin=2, confidence=0.99)
    assert texts(figure, "stratum") == ["all", "a", "b", "(missing)"]
    assert (texts(figure, "limits")[-1], texts(figure, "verdict")[-1]) == ("", "too few")
    ax = figure.axes[0]
    assert sorted(marks(ax, "overrun")) == approx(ax.get_xlim())
    assert legend(figure)[-1] == "interval runs off the axis"


def test_a_thousand_levels_make_one_page():
    codes = np.repeat(np.arange(1000), 4)
    site = pd.DataFrame({"site": pd.Categorical([f"S{code}" for code in codes])})
    strata = agreement_by_strata(site, cases.readings(30.0 * (codes == 777)), margin=5)
    figure = plot_strata(strata, fig=Figure(), resize=True)
    assert texts(figure, "heading") == ["site (40 of 1,000)"]
    assert "S777" in texts(figure, "stratum")
    assert "the 40 of 1,000 strata" in notes(figure)
    assert figure.get_figheight() < 11
    assert len(texts(plot_strata(strata, max_strata=5, fig=Figure()), "stratum")) == 6


def repeated(replicates):
    X, y, subject, options = cases.repeated(replicates)
    return forest(X.iloc[:, :2], y, subject=subject, margin=4, **options)


FORESTS = {
    "percent": lambda: forest(scale="percent", margin=30),
    "regression": lambda: forest(limits="regression", margin=300),
    "paired": lambda: repeated("paired"),
    "unpaired": lambda: repeated("unpaired"),
    "long names": lambda: forest(*cases.long_names(12), margin=50),
    "tiny units": lambda: forest(X, Y * 1e-9),
    "constant": lambda: forest(*cases.constant(), margin=1),
}


@pytest.mark.parametrize("name", FORESTS)
def test_no_label_overlaps_or_is_cut_off(name):
    figure = FORESTS[name]()
    assert_legible(figure)
    low, high = figure.axes[0].get_xlim()
    assert low < bars(figure.axes[0], "limits").min() <= bars(figure.axes[0], "limits").max() < high


def test_the_users_text_stays_as_it_is():
    X, y = cases.dollars()
    X["dose"] = pd.Categorical(np.tile(["a <= b", "dose = -1"], 30))
    figure = forest(X, y)
    assert set(texts(figure, "stratum")) == {"all", "$5 to $^", "_under $5", "a <= b", "dose = -1"}
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    assert ">$cost_$<" in svg.getvalue()


def test_bad_input_is_named_and_opens_no_figure(pyplot):
    strata = agreement_by_strata(X, Y)
    with pytest.raises(ValueError, match="result of agreement_by_strata; got"):
        plot_strata(strata.to_frame())
    with pytest.raises(ValueError, match="max_strata must be"):
        plot_strata(strata, max_strata=0)
    assert pyplot.get_fignums() == []
