import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from coat_sklearn import CTreeTrafoAgreement
from coat_sklearn.plot import plot_bland_altman, plot_test, plot_tree
from tests.plot import cases
from tests.plot.inspection import assert_in_view, assert_legible, points, texts


@pytest.mark.parametrize("name", cases.TREES)
def test_no_label_of_a_tree_overlaps_or_is_cut_off(name):
    _, figure = cases.TREES[name]()
    assert_legible(figure)
    if "lea" in name:
        assert len(figure.axes) == int(name.split()[0])
    for ax in figure.axes:
        assert_in_view(ax)
    low, high = figure.axes[-1].get_xlim()
    assert sum(low <= tick <= high for tick in figure.axes[-1].get_xticks()) >= 2


@pytest.mark.parametrize("n_groups", [2, 6])
def test_no_label_of_a_test_overlaps_or_is_cut_off(n_groups):
    X, y = cases.long_names(n_groups)
    group = X[cases.LONG].map(lambda step: f"{cases.LONG} {step}")
    assert_legible(plot_test(*(y[m] for m in y), group, margin=9, fig=Figure(), resize=True))


@pytest.mark.parametrize("factor", [1, 1e-9])
def test_legend_of_many_groups_stays_clear_of_the_points(pyplot, factor):
    X, y = cases.categories(20, 2)
    ax = plot_bland_altman(*(factor * y[m] for m in y), group=X["site"], trend=True)
    assert_legible(ax.figure)
    assert ax.transData.transform(points(ax))[:, 1].max() < ax.get_legend().get_window_extent().y0


def test_coinciding_lines_get_separate_labels_on_the_users_axes():
    _, y = cases.constant()
    ax = plot_bland_altman(y["new"], y["reference"], trend=True, ax=Figure().subplots())
    assert_legible(ax.figure)
    assert [text.get_text() for text in ax.texts] == ["lower 0.1", "bias 0.1", "upper 0.1"]
    assert ax.get_legend().get_texts()[-1].get_text() == "no trend: the values do not vary"


def test_a_users_figure_only_grows_unless_resize_is_set():
    X, y = cases.activity()
    tree, fitted = cases.draw(X, y)
    large = Figure(figsize=(12, 9), layout="constrained")
    assert plot_tree(tree, X, y, fig=large) is large
    assert list(large.get_size_inches()) == [12, 9]
    assert_legible(large)
    narrow = plot_tree(tree, X, y, fig=Figure(figsize=(2, 9)))
    assert list(narrow.get_size_inches()) == [fitted.get_figwidth(), 9]
    assert fitted.get_figwidth() < 8


def test_dollars_stay_text():
    _, figure = cases.TREES["dollars"]()
    assert sorted(texts(figure, "edge")) == ["$5 to $^", "_under $5"]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    assert r">$a^$ - \b $<" in svg.getvalue()


def test_a_million_points_are_all_drawn_and_make_a_small_file():
    y = cases.readings(np.zeros(1_000_000))
    ax = plot_bland_altman(y["new"], y["reference"], ax=Figure().subplots())
    assert len(points(ax)) == 1_000_000
    ax.figure.savefig(svg := io.BytesIO(), format="svg")
    assert len(svg.getvalue()) < 200_000


def test_plots_leave_the_settings_alone_and_never_show(pyplot, monkeypatch):
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    X, y = cases.steps(2)
    before = dict(matplotlib.rcParams)
    plot_tree(CTreeTrafoAgreement().fit(X, y), X, y)
    plot_test(y["new"], y["reference"], X["x"])
    plot_bland_altman(y["new"], y["reference"])
    assert dict(matplotlib.rcParams) == before
    assert len(pyplot.get_fignums()) == 3


def test_matplotlib_is_imported_only_to_draw_and_pyplot_only_to_make_a_figure():
    script = """
import sys
from coat_sklearn.plot import plot_test
assert "matplotlib" not in sys.modules
from matplotlib.figure import Figure
plot_test([1, 2, 4, 7, 8, 9], [0] * 6, list("aaabbb"), fig=Figure())
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
