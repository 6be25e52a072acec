"""How often verdicts are false or are reached, and how often the share's interval holds.

Run ``python -m benchmarks.verdict``. The real studies are read from ../shared.
"""

import argparse

import numpy as np

from benchmarks.cells import repeat, run_parts
from benchmarks.populations import REAL, margin_holding, shifted
from benchmarks.report import print_table
from coat_sklearn._agreement.designs import design_of
from coat_sklearn._agreement.margin import within_margin
from coat_sklearn._agreement.normality import examine_normality
from coat_sklearn._agreement.reporting import Reporting, agreement_row
from coat_sklearn._agreement.share import share_of
from coat_sklearn._agreement.verdict import Count
from coat_sklearn._inputs.observations import Conventions, read_observations

# The share that is asked, and that of a good device.
_ASKED = {0.8: 0.9, 0.9: 0.97, 0.95: 0.995}
_OTHER_LAWS = "t(3)", "log-normal", "uniform", "8% gross errors", "unequal SDs", "a tenth fail"
_KINDS = {
    "Real studies": [(name, 0, False) for name in REAL],
    "Real differences with a bias, as independent pairs": [(name, 2, True) for name in REAL],
    "Simulated laws": [
        *(("normal", bias, False) for bias in range(4)),
        *(("normal subjects", bias, False) for bias in (0, 3)),
        *((name, 0, False) for name in _OTHER_LAWS),
    ],
}


def judged(rng: np.random.Generator, kind: tuple, n: int) -> list:
    """For each share and margin: whether we, and 0.3.0, say the word; and the interval's coverage.

    This is `bland_altman`, with the check of normality made once for the nine margins.
    """
    m1, m2, subject = shifted(*kind).draw(rng, n)
    data = read_observations((m1, m2), Conventions("difference", "raise", "paired"), None, subject)
    design = design_of(data)
    estimate, normality, found = design.estimate(), examine_normality(design).pvalue, []
    for asked, good in _ASKED.items():
        words = {asked - 0.01: "agrees", asked + 0.01: "does not agree", good: "agrees"}
        for share, word in words.items():
            size, truth = margin_holding(kind, share, share > asked)
            reporting = Reporting("difference", asked, 0.95, (-size, size))
            hits = within_margin(data, (-size, size))
            count = Count((-size, size), share_of(hits, None, data.subjects), normality)
            row = agreement_row(estimate, reporting, count)
            # 0.3.0 let the limits alone decide wherever the differences looked normal.
            before = agreement_row(estimate, reporting) if normality >= 0.05 else row
            covers = row["within_margin_ci_lower"] <= truth <= row["within_margin_ci_upper"]
            found.append([row["agreement"] == word, before["agreement"] == word, covers])
    return found


def verdicts(options: argparse.Namespace) -> None:
    """Print the rates for 80%, 90% and 95% asked, with the highest of 0.3.0 in brackets."""
    for title, kinds in _KINDS.items():
        rows, lost = [], 0.0
        for kind in kinds:
            for n in (60, 150) if shifted(*kind).rows is None else (15, 40):
                rates = repeat(options, judged, 500, kind, n).mean(axis=0).reshape(3, 3, 3)
                ours, before, covers = 100 * rates.T
                cells = [", ".join(f"{rate:.1f}" for rate in each) for each in ours[:2]]
                power = zip(ours[2], before[2], strict=True)
                lost = max(lost, (before[2] - ours[2]).max())
                biased = kind[1] and not kind[2]
                rows.append(
                    {
                        "population": kind[0] + (f", bias {kind[1]} SD" if biased else ""),
                        "n": str(n),
                        "false 'agrees'": cells[0],
                        "false 'does not agree'": f"{cells[1]} ({before[1].max():.0f})",
                        "'agrees', good device": ", ".join(f"{a:.0f} ({b:.0f})" for a, b in power),
                        "share's interval": f"{covers.min():.1f}",
                    }
                )
        print_table(f"{title}, in percent; most power lost: {lost:.1f} points", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"verdicts": verdicts})
