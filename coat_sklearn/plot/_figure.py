"""A figure that a journal can take. This module loads matplotlib, so import it where it is used."""

import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from coat_sklearn.plot._text import file_of, is_truetype


def save(figure: Figure, fname: Any, **options: Any) -> None:
    """Save as `matplotlib.figure.Figure.savefig` does, with text as text in TrueType fonts."""
    settings: Any = {"svg.fonttype": "none"}
    families = {family for text in figure.findobj(Text) for family in text.get_fontfamily()}
    # Other outlines would come out blank. So would PdfPages, which embeds fonts as it closes.
    if all(is_truetype(file_of(each)) for each in families) and not isinstance(fname, PdfPages):
        settings |= {"pdf.fonttype": 42, "ps.fonttype": 42}
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, when it was drawn
        Figure.savefig(figure, fname, **options)


class JournalFigure(Figure):
    """Saves its text as text, and shows in a notebook without pyplot."""

    savefig = save

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(content := io.BytesIO(), format="png", dpi=200)
        return content.getvalue(), {"width": round(100 * self.get_figwidth())}
