import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from coat_sklearn import CTreeTrafoAgreement
from coat_sklearn.datasets import make_activity_study
from coat_sklearn.plot import plot_tree
from coat_sklearn.report import write_report
from tests.helpers import confirms_own_rows
from tests.plot import cases
from tests.plot.inspection import assert_legible, assert_shows, notes, points, tagged, texts

pytestmark = confirms_own_rows

DIFFERENCES = {
    "difference": ("new - reference", lambda a, b: a - b),
    "percent": ("100 (new - reference) / pair mean", lambda a, b: 200 * (a - b) / (a + b)),
    "log": ("ln(new / reference)", lambda a, b: np.log(a / b)),
}


@pytest.mark.parametrize("scale", DIFFERENCES)
def test_points_lines_and_labels_are_on_the_scale_of_summary(scale):
    X, y = cases.activity()
    options = {"coverage": 0.9, "confidence": 0.8}
    tree, figure = cases.draw(X, y, parameters={"scale": scale}, **options)
    label, difference = DIFFERENCES[scale]
    assert figure.axes[0].get_ylabel().replace("\n", " ") == label
    assert figure.axes[-1].get_xlabel() == "Mean of new and reference"
    for ax, (leaf, row) in zip(figure.axes, tree.confirm(X, y, **options).iterrows(), strict=True):
        new, reference = y[tree.apply(X) == leaf].to_numpy().T
        expected = np.column_stack([(new + reference) / 2, difference(new, reference)])
        np.testing.assert_allclose(points(ax), expected, atol=1e-12)
        assert_shows(ax, row)
        assert ax.get_ylim() == figure.axes[0].get_ylim()


def test_nodes_edges_margin_and_caution():
    _, figure = cases.TREES["margin"]()
    assert texts(figure, "node") == ["age\np < 0.001", "worn_at\np < 0.001"]
    assert texts(figure, "edge") == ["\N{LESS-THAN OR EQUAL TO} 50", "> 50", "hip", "wrist"]
    X, y, _ = make_activity_study(random_state=0)
    within = ((y["new"] - y["reference"]).abs() <= 250)[X["age"] > 50].groupby(X["worn_at"]).mean()
    assert texts(figure, "title") == [
        "Subgroup 1\nn = 176\n100% within margin\nagrees",
        f"Subgroup 3\nn = 113\n{within['hip']:.1%} within margin\nagrees",
        f"Subgroup 4\nn = 111\n{within['wrist']:.1%} within margin\ndoes not agree",
    ]
    assert [line.get_ydata()[0] for line in tagged(figure.axes[0], "margin")] == [-250, 250]
    assert "too optimistic" in notes(figure)
    assert "not the data of the fit" not in notes(figure)


def test_a_tree_without_a_split_needs_no_caution():
    _, figure = cases.TREES["1 leaf"]()
    assert texts(figure, "title") == ["No subgroups found\nn = 30"]
    assert notes(figure) == ""


@pytest.mark.parametrize(("n_levels", "n_shown"), [(20, 20), (70, 60)])
def test_categories_are_listed_whole_or_counted(n_levels, n_shown):
    edges = texts(cases.draw(*cases.categories(n_levels, 2), None, {"max_depth": 1})[1], "edge")
    assert sum(edge.count("Hospital ") for edge in edges) == n_shown
    assert all(edge.split()[-3:] == ["and", "5", "more"] for edge in edges) == (n_levels == 70)


def on_page(X, y):
    tree = CTreeTrafoAgreement().fit(X, y)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Figure, "savefig", autospec=True) as save,
    ):
        write_report(Path(folder, "report.html"), tree, X, y, assessment=False)
    return tree, next(call.args[0] for call in save.call_args_list if texts(call.args[0], "node"))


def test_the_report_keeps_every_branch_of_its_deepest_tree_within_the_page():
    tree, figure = on_page(*cases.chain(list("ABCDEFGH")))
    assert tree.get_depth() == 7
    assert texts(figure, "node") == ["site\np < 0.001"] * 7
    edges = [edge.replace("\n", " ") for edge in texts(figure, "edge")]
    assert set(edges) == set("ABCDEFGH") | {", ".join("ABCDEFGH"[i:]) for i in range(1, 7)}
    assert figure.get_figwidth() <= 10
    assert_legible(figure)


def test_a_panel_of_a_tree_that_is_cut_back_says_what_it_pools():
    _, figure = on_page(*cases.steps(12))
    titles = texts(figure, "title")
    pooled = [int(title.split()[3]) if "pools" in title else 1 for title in titles]
    assert [30 * count for count in pooled] == [len(points(ax)) for ax in figure.axes]
    assert (len(pooled), sum(pooled)) == (8, 12)


def test_a_subgroup_that_the_shared_axis_would_flatten_gets_its_own():
    tree, figure = cases.TREES["own axis"]()
    narrow, wide = figure.axes
    for ax, (_, row) in zip(figure.axes, tree.summary(coverage=0.9).iterrows(), strict=True):
        assert_shows(ax, row)
        assert row["loa_upper"] - row["loa_lower"] > np.ptp(ax.get_ylim()) / 3
        assert ax.get_yticklabels()
    zoom = np.ptp(wide.get_ylim()) / np.ptp(narrow.get_ylim())
    assert texts(narrow, "own_axis") == [f"own axis, zoom {zoom:.0f}\N{MULTIPLICATION SIGN}"]
    assert not texts(wide, "own_axis")
    assert narrow.get_facecolor() != wide.get_facecolor()
    assert "lies off the axis" in notes(figure)


@pytest.mark.parametrize("study", [cases.steps(12), cases.spreads(1, 2.5, size=200)])
def test_a_difference_in_bias_or_a_modest_one_in_spread_keeps_one_axis(study):
    axes = cases.draw(*study)[1].axes
    assert len(axes) > 1
    assert len({ax.get_ylim() for ax in axes}) == 1


@pytest.mark.parametrize(("margin", "is_drawn"), [(6, True), (60, False)])
def test_a_margin_is_left_off_where_it_would_flatten_the_points(margin, is_drawn):
    figure = cases.draw(*cases.steps(1), margin=margin)[1]
    assert (figure.axes[0].get_ylim()[1] > margin) == is_drawn
    assert ("lies off the axis" in notes(figure)) != is_drawn


@pytest.mark.parametrize(("coverage", "label"), [(0.95, "upper"), (0.8, "upper (80%)")])
def test_limits_name_a_level_that_is_not_the_usual_one(coverage, label):
    (ax,) = cases.draw(*cases.steps(1), coverage=coverage)[1].axes
    assert texts(ax, "loa_upper_label")[0].rpartition(" ")[0] == label


def test_paired_replicates_show_the_pairs():
    X, y, subject, parameters = cases.repeated("paired")
    tree, figure = cases.draw(X, y, subject, parameters)
    inside = tree.apply(X) == 1
    np.testing.assert_allclose(points(figure.axes[0])[:, 1], (y["m1"] - y["m2"])[inside])
    size = f"{len(set(subject[inside]))} subjects\n{inside.sum()} pairs"
    assert texts(figure, "title")[0] == f"Subgroup 1\n{size}"
    assert_shows(figure.axes[0], tree.summary().loc[1])
    assert notes(figure).startswith("Points are pairs")
    with pytest.raises(ValueError, match="needs subject="):
        plot_tree(tree, X, y)


def test_unpaired_replicates_show_the_subjects_means():
    X, y, subject, parameters = cases.repeated("unpaired")
    tree, figure = cases.draw(X, y, subject, parameters, x_axis="m2")
    means = y.groupby(subject).mean()[tree.apply(X.groupby(subject).first()) == 1]
    expected = np.column_stack([means["m2"], means["m1"] - means["m2"]])
    np.testing.assert_allclose(points(figure.axes[0]), expected)
    assert_shows(figure.axes[0], tree.summary().loc[1])
    assert notes(figure).startswith("Points are subjects' means")


def test_ready_differences_are_drawn_against_their_row():
    X, y = pd.DataFrame({"x": range(4)}), pd.Series([1, np.nan, 2, 6], name="error")
    tree, figure = cases.draw(X, y, parameters={"nan_policy": "omit"})
    (ax,) = figure.axes
    assert points(ax).tolist() == [[1, 1], [3, 2], [4, 6]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Row number", "error")
    assert notes(figure) == "Incomplete rows omitted: 1."
    with pytest.raises(ValueError, match="x_axis='m1' needs both measurements"):
        plot_tree(tree, X, y, x_axis="m1")


def test_weights_count_in_n_and_are_explained():
    X, y = cases.steps(1)
    weights = np.arange(30) % 3
    tree = CTreeTrafoAgreement().fit(X, y, sample_weight=weights)
    figure = plot_tree(tree, X, y, sample_weight=weights, fig=Figure())
    assert len(points(figure.axes[0])) == 20
    assert texts(figure, "title") == ["No subgroups found\nn = 30"]
    assert notes(figure) == "Each row is drawn once, whatever its weight."


def test_a_single_pair_has_a_bias_and_no_limits():
    (ax,) = cases.draw(pd.DataFrame({"x": [1]}), np.array([[3.0, 1.0]]))[1].axes
    assert [text.get_text() for text in ax.texts] == ["bias 2"]


def test_other_rows_than_those_of_the_fit_are_pointed_out():
    X, y = cases.steps(2)
    tree = CTreeTrafoAgreement().fit(X, y)
    for rows, factor in (slice(30), 1), (slice(None), 2):
        figure = plot_tree(tree, X[rows], factor * y[rows], fig=Figure())
        assert "not the data of the fit" in notes(figure)


def test_a_search_over_a_pipeline_gets_transformed_rows():
    X, y = cases.steps(2)
    pipeline = make_pipeline(FunctionTransformer(np.negative), CTreeTrafoAgreement())
    search = GridSearchCV(pipeline, {"ctreetrafoagreement__max_depth": [1]}, cv=2).fit(X, y)
    figure = plot_tree(search, X, y, fig=Figure())
    np.testing.assert_allclose(points(figure.axes[0])[:, 1], (y["new"] - y["reference"])[30:])


def test_too_many_leaves_are_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"at most 40.*max_depth=5"):
        cases.draw(*cases.steps(45))


def test_bad_input_is_named():
    X, y = cases.steps(1)
    tree, used = cases.draw(X, y)
    for options, message in [
        ({"x_axis": "median"}, "x_axis must be one of"),
        ({"fig": used}, "fig already has axes"),
        ({"fig": used.axes[0]}, "fig must be a matplotlib Figure"),
        ({"resize": "yes"}, "resize must be True or False"),
        ({"margin": -1}, "margin must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot_tree(tree, X, y, **options)
    with pytest.raises(ValueError, match="other order than in fit"):
        plot_tree(tree, X, y[["reference", "new"]])
