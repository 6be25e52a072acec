"""The range and the ticks of an axis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._typing import Axis, FloatArray
from coat_sklearn.plot._style import INK, colour
from coat_sklearn.plot._text import FONT_SIZE, LINE_HEIGHT, PAD, width_of, with_minus

TICK_ROOM = 6  # a tick, and the gap to its label
USUAL_LABEL = 25  # with this much room for any label, the axes of several rows line up
_MOST_BINS = 8
_RATIO_STEPS = (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)


class Scale(NamedTuple):
    """A range, divided into about `bins` steps.

    Each tick is written in full: a shared offset or exponent in a corner is easily missed.
    """

    low: float
    high: float
    bins: int = _MOST_BINS

    @classmethod
    def around(cls, values: FloatArray) -> "Scale":
        """Enclose the finite values, with a little room."""
        finite = values[np.isfinite(values)]
        low, high = float(finite.min()), float(finite.max())
        varies = high - low > 1e-12 * abs(high)
        room = 0.06 * (high - low) if varies else abs(high) / 2 or 1.0
        return cls(low - room, high + room)

    @property
    def span(self) -> float:
        """The length of the range."""
        return self.high - self.low

    def stretched(self, *wishes: tuple[FloatArray, float]) -> "Scale":
        """Take in the values that lengthen an end by at most their share of the present axis."""
        near = np.empty(0)
        for values, most in wishes:
            beyond = np.maximum(self.low - values, values - self.high)
            near = np.append(near, values[beyond <= most * self.span])
        room = np.ptp(np.append(near, self[:2])) / 40
        ends = np.concatenate([self[:2], near - room, near + room])
        return Scale(float(ends.min()), float(ends.max()))

    def with_strip(self, share: float) -> "Scale":
        """Lengthen the axis, so that this share of it at the high end stays free."""
        return self._replace(high=self.low + self.span / (1 - share))

    def excludes(self, values: FloatArray) -> bool:
        """Tell whether any value lies off the axis."""
        return bool(np.any((values < self.low) | (values > self.high)))

    def label_width(self) -> float:
        """Give the width of the widest tick label."""
        shown = [tick for tick in self.ticks() if self.low <= tick <= self.high]
        return width_of(*(_tick_text(self.span, tick) for tick in shown))

    def least_width(self) -> float:
        """Give the width that two labelled ticks need. One alone would show no scale."""
        coarsest = self._replace(bins=1)
        return (coarsest.label_width() + PAD) / coarsest.step_share()

    def across(self, width: float) -> "Scale":
        """Thin the ticks until their labels fit side by side."""
        return self._thinned(width, lambda scale: scale.label_width() + PAD)

    def upwards(self, height: float) -> "Scale":
        """Thin the ticks until their labels fit above each other."""
        return self._thinned(height, lambda _: 1.3 * LINE_HEIGHT)

    def set_ticks(self, axis: "Axis") -> None:
        """Give an axis these ticks. They keep the present style, though they are made later."""
        locator, ticks = self._locator(), self.ticks()
        if ticks[0] < self.low and self.high < ticks[-1]:
            locator.set_params(prune="both")  # ticks are dear to make, even those off the axis
        axis.set_major_locator(locator)
        axis.set_major_formatter(partial(_tick_text, self.span))
        half = TICK_ROOM / 2
        axis.set_tick_params(labelsize=FONT_SIZE, length=half, pad=half, colors=colour(INK))

    def set_ratio_ticks(self, axis: "Axis", width: float) -> None:
        """Label an axis of logarithms at round ratios: as many as fit side by side."""
        low, high = np.clip(self[:2], -700, 700)
        plain = Scale(np.exp(low), np.exp(high))
        decades = np.arange(np.floor(low / np.log(10)), high / np.log(10))
        choices: list[Any] = [plain._replace(bins=n).ticks() for n in range(1, _MOST_BINS + 1)]
        if self.span > 1:  # even steps would crowd at the high end
            choices = [np.outer(10**decades, steps).ravel() for steps in _RATIO_STEPS]
            choices += [10 ** decades[decades % step == 0] for step in (1, 2, 5, 20, 100)]
        best: dict[float, str] = {}
        for ratios in choices:
            inside = [each for each in ratios if plain.low <= each <= plain.high]
            ticks = {float(np.log(each)): _tick_text(0, each) for each in inside}
            needed = (width_of(*ticks.values()) + PAD) * self.span / width
            if len(ticks) > len(best) and np.all(np.diff(list(ticks)) >= needed):
                best = ticks
        self.set_ticks(axis)
        axis.set_ticks(list(best), list(best.values()))

    def _thinned(self, length: float, needed: Callable[["Scale"], float]) -> "Scale":
        for bins in range(_MOST_BINS, 1, -1):
            scale = self._replace(bins=bins)
            if needed(scale) <= length * scale.step_share():
                return scale
        return self._replace(bins=1)

    def step_share(self) -> float:
        """Give the distance between two ticks as a share of the range."""
        first, second = self.ticks()[:2]
        return (second - first) / self.span

    def ticks(self) -> Sequence[float]:
        """Give the places of the ticks."""
        return self._locator().tick_values(self.low, self.high)

    def _locator(self) -> Any:
        from matplotlib.ticker import MaxNLocator

        return MaxNLocator(self.bins, steps=[1, 2, 5, 10], min_n_ticks=2)


def _tick_text(span: float, value: float, _position: int | None = None) -> str:
    return "0" if abs(value) < 1e-9 * span else with_minus(f"{value:.14g}")
