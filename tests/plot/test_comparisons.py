import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

from coat_sklearn import bland_altman, bland_altman_test
from coat_sklearn.plot import plot_bland_altman, plot_test
from tests.plot import cases
from tests.plot.inspection import assert_in_view, assert_shows, band, points, tagged, texts

X, Y = cases.activity()
NEW, REFERENCE = Y["new"], Y["reference"]


def plot(*readings, **options):
    return plot_bland_altman(*readings or (NEW, REFERENCE), ax=Figure().subplots(), **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"scale": "percent"}, {"scale": "log", "coverage": 0.8}, {"limits": "quantile"}],
)
def test_the_plot_shows_the_analysis(options):
    ax, result = plot(**options), bland_altman(NEW, REFERENCE, **options)
    assert_shows(ax, result.to_frame().iloc[0])
    assert points(ax)[:, 1].mean() == pytest.approx(result.bias)
    assert ax.get_ylabel() == result.direction


@pytest.mark.parametrize(("x_axis", "column"), [("m1", "new"), ("m2", "reference")])
def test_either_method_can_be_the_x_axis(x_axis, column):
    ax = plot(x_axis=x_axis)
    assert ax.get_xlabel() == column
    assert points(ax)[:, 0].tolist() == Y[column].tolist()


def test_the_trend_is_the_least_squares_line():
    x, y = tagged(plot(trend=True), "trend")[0].get_data()
    line = np.polyfit((NEW + REFERENCE) / 2, NEW - REFERENCE, 1)
    np.testing.assert_allclose(y, np.polyval(line, x))


def test_groups_differ_in_colour_and_marker_and_keep_their_labels():
    group = ["_a", "$b$", "_a", "$b$", "_a"]
    ax = plot([1, 2, np.nan, 4, 9], [0] * 5, group=group, nan_policy="omit")
    first, second = tagged(ax, "points")
    assert (list(first.get_ydata()), list(second.get_ydata())) == ([2, 4], [1, 9])
    assert first.get_color() != second.get_color()
    assert first.get_marker() != second.get_marker()
    legend = ax.get_legend()
    assert [text.get_text() for text in legend.get_texts()[-2:]] == ["$b$", "_a"]
    assert legend.legend_handles[-1].get_color() == second.get_color()
    assert not any(text.get_parse_math() for text in legend.get_texts())


def test_unpaired_subjects_are_coloured_by_their_group():
    options = {"subject": [1, 1, 2, 2, 3, 3], "replicates": "unpaired"}
    ax = plot([1, 3, 5, 7, 8, 8], [0, np.nan, 1, 1, 2, 4], group=list("aabbaa"), **options)
    assert [list(line.get_ydata()) for line in tagged(ax, "points")] == [[2, 5], [5]]


def test_an_unbounded_interval_runs_past_the_points():
    ax = plot([1, 2, 4, 9], [0] * 4, limits="quantile")
    assert 9 < band(ax, "loa_upper")[1] < ax.get_ylim()[1]
    assert tagged(ax, "loa_upper_overrun")[0].get_ydata()[1] == approx(band(ax, "loa_upper")[1])


def test_the_intervals_of_a_tiny_group_run_off_and_do_not_cover_each_other():
    differences, group = np.append(np.linspace(-3, 3, 50), [-1, 0, 1]), ["many"] * 50 + ["tiny"] * 3
    figure = plot_test(100 + differences, [100] * 53, group, fig=Figure())
    groups = bland_altman_test(100 + differences, [100] * 53, group).groups
    assert groups.loc["tiny", "loa_upper_ci_upper"] > 12
    for ax, (_, row) in zip(figure.axes, groups.iterrows(), strict=True):
        assert ax.get_ylim()[1] < 5
        assert_shows(ax, row)
        left, middle, right = (patch.get_window_extent() for patch in ax.patches)
        assert left.x1 < middle.x0 < middle.x1 < right.x0
    assert "interval runs off the axis" in [text.get_text() for text in figure.legends[0].texts]


def test_a_sloped_band_that_runs_off_is_marked_where_it_does():
    means = np.append(np.linspace(10, 12, 10), 20)
    differences = np.append(np.tile([-1, 1], 5), 2)
    m1, m2 = means + differences / 2, means - differences / 2
    options = {"limits": "regression", "confidence": 0.99, "ci_method": "published"}
    ax = plot(m1, m2, **options)
    at = bland_altman(m1, m2, **options).at([10, 20])
    assert at["loa_upper_ci_upper"].max() > ax.get_ylim()[1]
    (arrow,) = tagged(ax, "loa_upper_overrun")
    assert arrow.get_xydata()[0] == approx([20, at["loa_upper"].iloc[-1]])


def test_a_second_plot_on_shared_axes_hides_no_point_of_the_first():
    left, right = Figure().subplots(1, 2, sharex=True, sharey=True)
    plot_bland_altman(NEW, REFERENCE, ax=left)
    plot_bland_altman(NEW / 100, REFERENCE / 100, ax=right)
    assert_in_view(left)
    assert_in_view(right)


@pytest.mark.parametrize("scale", ["difference", "percent", "log"])
def test_the_panels_of_a_test_show_its_groups(scale):
    figure = plot_test(NEW, REFERENCE, X["worn_at"], scale=scale, fig=Figure())
    groups = bland_altman_test(NEW, REFERENCE, X["worn_at"], scale=scale).groups
    assert texts(figure, "title") == ["hip\nn = 187", "wrist\nn = 213"]
    for ax, (_, row) in zip(figure.axes, groups.iterrows(), strict=True):
        assert_shows(ax, row)
        assert points(ax)[:, 1].mean() == pytest.approx(row["bias"])


def test_the_three_tests_are_written():
    group = pd.Series(list("aaabbb"), name="arm")
    figure = plot_test([1, 2, 3, 7, 8, 9], [0] * 6, group, correction="bonferroni", fig=Figure())
    # The statistic of the bias is (n - 1) R^2 = 5 x 54 / 58.
    assert texts(figure, "tests")[0].splitlines() == [
        "Bland-Altman test by arm",
        "Joint: χ² = 4.66, df = 2, p = 0.098 (adjusted p = 0.293)",
        "Bias: χ² = 4.66, df = 1, p = 0.031 (adjusted p = 0.093)",
        "Spread: χ² = 0.00, df = 1, p = 1.000 (adjusted p = 1.000)",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": True, "x_axis": "m1"}, "needs x_axis='mean'"),
        ({"trend": "yes"}, "trend must be True or False"),
        ({"group": ["a", "b"]}, "group"),
        ({"group": X["bmi"]}, "at most 40"),
        ({"ax": Figure()}, "ax must be one matplotlib Axes"),
    ],
)
def test_bad_input_is_named_and_opens_no_figure(pyplot, options, message):
    with pytest.raises(ValueError, match=message):
        plot_bland_altman(NEW, REFERENCE, **options)
    assert pyplot.get_fignums() == []


def test_a_test_of_too_many_groups_is_refused():
    with pytest.raises(ValueError, match="group has 50 groups"):
        plot_test(NEW, REFERENCE, np.arange(400) % 50)
