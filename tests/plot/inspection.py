"""Read back what a figure shows."""

from decimal import Decimal
from itertools import combinations

import numpy as np
import pytest
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg

from coat_sklearn._agreement.reporting import QUANTITIES


def tagged(parent, gid):
    return [artist for artist in parent.get_children() if artist.get_gid() == gid]


def texts(parent, gid):
    return [text.get_text() for text in tagged(parent, gid)]


def notes(figure):
    return " ".join(" ".join(texts(figure, "notes")).split())


def points(ax):
    return np.concatenate([line.get_xydata() for line in tagged(ax, "points")])


def band(ax, name):
    (patch,) = tagged(ax, f"{name}_ci")
    heights = patch.get_patch_transform().transform(patch.get_path().vertices)[:, 1]
    return heights.min(), heights.max()


def assert_shows(ax, row):
    """The lines, bands and labels are the row's numbers, and what leaves the axes is marked."""
    bottom, top = ax.get_ylim()
    for name in QUANTITIES:
        assert list(tagged(ax, name)[0].get_ydata()) == [row[name]] * 2
        interval = row[f"{name}_ci_lower"], row[f"{name}_ci_upper"]
        assert bottom < row[name] < top
        shown = np.clip(interval, bottom, top)
        assert band(ax, name) == pytest.approx(shown, rel=1e-12, abs=0)
        tips = [arrow.get_ydata()[1] for arrow in tagged(ax, f"{name}_overrun")]
        assert tips == list(shown[shown != interval])
        (label,) = tagged(ax, f"{name}_label")
        written = Decimal(label.get_text().split()[-1].replace("\N{MINUS SIGN}", "-"))
        step = 10.0 ** written.as_tuple().exponent
        assert step <= row["sd"] / 10  # as in the tables, at least the SD's second digit
        assert float(written) == pytest.approx(row[name], abs=0.501 * step)
        assert label.xy[1] == row[name]
    assert_in_view(ax)


def assert_in_view(ax):
    shares = ax.transLimits.transform(points(ax))
    assert ((shares > 0) & (shares < 1)).all()


def assert_legible(figure):
    """No text that is drawn meets another, or the edge of the figure."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    boxes = [(text.get_text(), _box(text, renderer)) for text in _drawn_texts(figure)]
    for text, box in boxes:
        assert figure.bbox.contains(*box.min), text
        assert figure.bbox.contains(*box.max), text
    for (first, one), (second, other) in combinations(boxes, 2):
        assert not one.overlaps(other), (first, second)
    for text in figure.texts:
        assert not any(_box(text, renderer).overlaps(ax.bbox) for ax in figure.axes), text


def _box(text, renderer):
    return (text.get_bbox_patch() or text).get_window_extent(renderer)


def _drawn_texts(figure):
    found, legends = list(figure.texts), list(figure.legends)
    for ax in figure.axes:
        found += [*ax.texts, ax.xaxis.label, ax.yaxis.label]
        legends += [ax.get_legend()] if ax.get_legend() else []
        for axis in filter(Artist.get_visible, [ax.xaxis, ax.yaxis]):
            low, high = axis.get_view_interval()
            found += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
    for legend in legends:
        found += [legend.get_title(), *legend.get_texts()]
    return [text for text in found if text.get_visible() and text.get_text()]
