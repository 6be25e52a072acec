import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from coat_sklearn import method_regression
from coat_sklearn.plot import plot_regression
from tests.method_regression.test_method_regression import study
from tests.plot.inspection import assert_in_view, assert_legible, points, tagged

pytestmark = pytest.mark.usefixtures("pyplot")


def legend(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("method", ["passing_bablok", "deming"])
@pytest.mark.parametrize("own_axes", [False, True])
def test_it_draws_the_result_on_equal_axes(method, own_axes):
    y, x, subject = study(repeats=3)
    options = {"method": method, "subject": subject, "confidence": 0.9}
    ax = plot_regression(y, x, ax=Figure().subplots() if own_axes else None, **options)
    result = method_regression(y, x, **options)
    assert points(ax).tolist() == np.column_stack([x, y]).tolist()
    assert (ax.get_xlim(), ax.get_aspect()) == (ax.get_ylim(), 1)
    assert tagged(ax, "identity")[0].get_xydata().T.tolist() == [list(ax.get_xlim())] * 2
    levels, heights = tagged(ax, "line")[0].get_data()
    assert heights == pytest.approx(result.intercept + result.slope * levels)
    outline = tagged(ax, "band")[0].get_paths()[0].vertices
    at_end = np.unique(outline[outline[:, 0] == x.max(), 1]) - x.max()
    assert at_end == pytest.approx(result.bias_at(x.max()).iloc[0, 1:].tolist())
    words = legend(ax)[0].replace("\N{MINUS SIGN}", "-").split()
    assert words[1:6] == result.equation.split()[1:6]
    assert_in_view(ax)
    assert_legible(ax.figure)


def test_each_group_gets_its_own_line():
    y, x, subject = study(repeats=3)
    rows = np.random.default_rng(0).permutation(len(x))
    y, x, subject = y[rows], x[rows], subject[rows]
    group = np.where(subject % 2, "$a$", "b")
    group[:2] = "few"
    y[group == "b"] *= 1.3
    y[5] = np.nan
    options = {"subject": subject, "nan_policy": "omit"}
    ax = plot_regression(y, x, group=pd.Series(group, name="lot"), **options)
    for label, line in zip(["$a$", "b"], tagged(ax, "line"), strict=True):
        inside = group == label
        alone = method_regression(y[inside], x[inside], subject=subject[inside], nan_policy="omit")
        assert np.polyfit(*line.get_data(), 1) == pytest.approx([alone.slope, alone.intercept])
    assert legend(ax)[2] == "few: no line"
    assert_legible(ax.figure)


def test_a_distorted_line_is_called_so():
    y, x, _ = study(slope=1.3)
    ax = plot_regression(y.clip(130), x.clip(130))
    assert legend(ax)[0].endswith("distorted by tied readings")
    assert_legible(ax.figure)


def test_no_group_with_a_line_is_an_error():
    y, x, subject = study(10)
    with pytest.raises(ValueError, match=r"No group has a line.*at least 5"):
        plot_regression(y, x, group=subject % 4)
