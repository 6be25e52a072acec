"""The figures, drawn without pyplot so that no display is needed.

matplotlib is imported on first use: a run that draws nothing need not wait for it.
"""

import io
from typing import TYPE_CHECKING, Any

from coat_sklearn._cli.analysis import Analysis
from coat_sklearn._cli.translation import translate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 200


def tree_figure(analysis: Analysis) -> "Figure | str":
    """Draw the tree, or give the reason why it cannot be drawn."""
    from matplotlib.figure import Figure

    from coat_sklearn.plot import plot_tree

    study, (_, coverage, confidence, margin) = analysis.study, analysis.reporting
    try:
        return plot_tree(
            analysis.tree,
            study.X,
            study.y,
            subject=study.subject,
            coverage=coverage,
            confidence=confidence,
            margin=margin,
            fig=Figure(),
            resize=True,
        )
    except ValueError as error:
        return translate(str(error))


def groups_figure(m1: Any, m2: Any, group: Any, **options: Any) -> "Figure":
    """Draw the groups of a Bland-Altman test."""
    from matplotlib.figure import Figure

    from coat_sklearn.plot import plot_test

    figure = Figure()
    plot_test(m1, m2, group, fig=figure, resize=True, **options)
    return figure


def render(figure: "Figure", suffix: str) -> bytes:
    """Give the content of an image file with this ending."""
    image = io.BytesIO()
    figure.savefig(image, format=suffix.lower().removeprefix("."), dpi=_DPI)
    return image.getvalue()
