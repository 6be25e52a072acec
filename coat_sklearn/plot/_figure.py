"""A figure that a journal can take. This module loads matplotlib, so import it where it is used."""

import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

_REAL_TEXT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}


class JournalFigure(Figure):
    """Saves its text as text, in TrueType fonts, and shows in a notebook without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure as `matplotlib.figure.Figure.savefig` does."""
        # PdfPages embeds its fonts when it closes, and the text must suit the user's type then.
        settings = {} if isinstance(fname, PdfPages) else _REAL_TEXT
        with rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, when it was drawn
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(content := io.BytesIO(), format="png", dpi=200)
        return content.getvalue(), {"width": round(100 * self.get_figwidth())}
