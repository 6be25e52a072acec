"""The figure of a Bland-Altman test."""

from typing import TYPE_CHECKING, Any

import numpy as np

from coat_sklearn._agreement.designs import design_of
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.group_test import bland_altman_test, read_groups
from coat_sklearn._analyses.groups import read_grouped
from coat_sklearn._inputs.labels import plain_label
from coat_sklearn._inputs.messages import Either, Message
from coat_sklearn._inputs.observations import Conventions, Observations
from coat_sklearn._results.formatting import format_df, format_pvalue
from coat_sklearn._typing import IntArray
from coat_sklearn.plot._grid import MAX_PANELS, Grid
from coat_sklearn.plot._panel import check_axis
from coat_sklearn.plot._points import read_points
from coat_sklearn.plot._text import LINE_HEIGHT, height_of, wrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_test(
    m1: Any,
    m2: Any,
    group: Any,
    *,
    x_axis: str = "mean",
    fig: "Figure | None" = None,
    resize: bool = False,
    scale: str = "difference",
    coverage: float = 0.95,
    confidence: float = 0.95,
    margin: Any = None,
    nan_policy: str = "raise",
    subject: Any = None,
    replicates: str = "paired",
    **options: Any,
) -> "Figure":
    """Draw a Bland-Altman panel for each group, under the three tests between them.

    Parameters
    ----------
    m1, m2, group
        As in `bland_altman_test`, with at most `MAX_PANELS` (40) groups.
    x_axis, fig, resize
        As in `plot_tree`.
    scale, coverage, confidence, margin, nan_policy, subject, replicates, **options
        As in `bland_altman_test`, which also takes `alpha`, `correction`, `ci_method`,
        `limits`, `pvalue_method`, `n_resamples` and `random_state`.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` are the panels, in the order of the test's ``groups``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_test
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> fig = plot_test(y["new"], y["reference"], X["worn_at"], fig=Figure(), resize=True)
    >>> fig.axes[0].get_ylabel()
    'new - reference'
    """
    conventions = Conventions.read(scale, nan_policy, replicates)
    reporting = Reporting.read(
        scale, coverage, confidence, margin, options.get("ci_method", "auto")
    )
    data = read_grouped(m1, m2, conventions, subject, group)
    codes = read_groups(group, data)[0]
    options |= conventions._asdict() | {
        name: getattr(reporting, name) for name in ("scale", "coverage", "confidence", "margin")
    }
    result = bland_altman_test(m1, m2, group, subject=subject, **options)
    limits = options.get("limits", "normal")
    return draw_test(result, data, codes, reporting, limits, x_axis, fig, resize)


def draw_test(
    result: BlandAltmanTestResult,
    data: Observations,
    codes: IntArray,
    reporting: Reporting,
    limits: str,
    x_axis: str,
    fig: Any,
    resize: bool,
) -> "Figure":
    """Draw a test's result with its rows, whose groups are `codes`."""
    labels = result.groups.index
    if len(labels) > MAX_PANELS:
        raise ValueError(
            Message(
                f"group has {len(labels)} groups, but a legible figure holds at most {MAX_PANELS}. "
                "Merge some, or ",
                Either("read the table of bland_altman_test", "leave out --plot"),
                ".",
            )
        )
    names = [str(plain_label(label)) for label in labels]
    check_axis(limits, x_axis)
    design = design_of(data, limits)
    estimates = [
        design.take(np.flatnonzero(codes == code)).estimate() for code in range(len(labels))
    ]
    grid = Grid(result.groups, estimates, names, read_points(data, x_axis), codes, reporting)
    heading = wrap(_describe_tests(result), grid.size[0])
    sheet = grid.draw(fig, resize, 0, height_of(heading) + LINE_HEIGHT, [_method(result)])
    sheet.write(0, 0, heading, ha="left", va="top", gid="tests")
    return sheet.figure


def _describe_tests(result: BlandAltmanTestResult) -> str:
    lines = [f"Bland-Altman test by {result.groups.index.name}"]
    for name, test in result.to_frame().iterrows():
        statistic = f"\N{GREEK SMALL LETTER CHI}\N{SUPERSCRIPT TWO} = {test['statistic']:.2f}"
        statistic += f", df = {format_df(test['df'])}"
        if result.pvalue_method == "sign-flip":
            statistic = "sign-flip test"
        line = f"{name.capitalize()}: {statistic}, {format_pvalue(test['pvalue'])}"
        adjusted = format_pvalue(test["pvalue_adjusted"])
        lines.append(line if result.correction == "none" else f"{line} (adjusted {adjusted})")
    return "\n".join(lines)


def _method(result: BlandAltmanTestResult) -> str:
    """Give the paragraph that follows the table of the tests in print."""
    return str(result.test_blocks()[-1])
