"""The groups of flags that commands share.

So that --help answers at once, this imports no analysis: it spells out the library's choices and
defaults, and a test holds them to the library's.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

OUTPUTS = {
    "report": ((".html", ".htm"), "write the report: one self-contained, printable page"),
    "plot": ((".png", ".svg", ".pdf"), "write the figure as PNG, SVG or PDF, by the file's ending"),
    "table": ((".csv", ".xlsx"), "write the table for a paper, unrounded, as CSV or xlsx"),
    "labels": ((".csv",), "write the file's rows with their subgroups"),
    "save_tree": (
        (".json",),
        "write the fitted tree, for apply, confirm and coat_sklearn.from_json",
    ),
    "data": ((".csv",), "write the simulated study, to try fit and test on"),
}
_SHARE: dict[str, Any] = {"type": float, "metavar": "SHARE"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
TREE_PARAMETERS: dict[str, tuple[dict[str, Any], str]] = {
    "include_mean": (
        {"action": "store_const", "const": True},
        'offer the mean of the two methods as a covariate named "mean"',
    ),
    "alpha": (
        {"type": float, "metavar": "P"},
        "split where the adjusted p-value is below it (default: 0.05)",
    ),
    "correction": (
        {"choices": ("sidak", "bonferroni", "none")},
        "adjustment of p-values across covariates (default: sidak)",
    ),
    "min_samples_leaf": (_COUNT, "least size of a subgroup, in pairs or subjects (default: 10)"),
    "min_samples_split": (_COUNT, "least size of a tested node (default: 2.5 x leaf; mob 2 x)"),
    "max_depth": (_COUNT, "most splits on any path (default: no limit)"),
    "max_leaf_nodes": (_COUNT, "most subgroups; keeps the best splits (default: no limit)"),
    "target": (
        {"choices": ("both", "bias", "spread")},
        "what is tested and split on (default: both; for ctreetrafo, disttree, mob, rankscan)",
    ),
    "statistic": (
        {"choices": ("quadratic", "maximum")},
        "form of the test statistic (default: quadratic; for ctreetrafo, disttree, ctreebaseline)",
    ),
    "min_child_fraction": (
        _SHARE,
        "least share of its parent in a child "
        "(default: 0.01; for ctreetrafo, disttree, ctreebaseline)",
    ),
    "trim": (
        _SHARE,
        "share left out at each end of the scan for a change "
        "(default: 0.1; for mob, rankscan, margin)",
    ),
}
UNIT: dict[str, Any] = {"metavar": "TEXT", "help": "the readings' unit, for display, such as mmHg"}


def flag_of(parameter: str) -> str:
    """Give the flag that sets a parameter."""
    return "--item-column" if parameter == "item_columns" else "--" + parameter.replace("_", "-")


def add_study_arguments(parser: argparse.ArgumentParser) -> Any:
    """Declare the file and its columns, and give their group of flags."""
    group = parser.add_argument_group("the study")
    add = group.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="a table of up to 250 MB: text, workbook, R, SPSS, Stata, SAS or Parquet",
    )
    add(
        "--m1",
        action="append",
        metavar="COL",
        help="the first method; differences are M1 - M2. Repeat it for several devices",
    )
    add(
        "--m2",
        action="append",
        metavar="COL",
        help="the second method, often the reference. For replicates in columns, repeat both and "
        "pass --replicates",
    )
    add("--difference", metavar="COL", help="ready differences, in place of --m1 and --m2")
    add("--subject", metavar="COL", help="who was measured, if subjects have several rows")
    add(
        "--replicates",
        choices=("paired", "unpaired"),
        help="within a subject the true value varies from pair to pair (paired, the default with "
        "--subject), or is constant (unpaired)",
    )
    return group


def add_reporting_arguments(parser: argparse.ArgumentParser, limits: Sequence[str]) -> None:
    """Declare the scale, the kinds of `limits`, the figure's axis, the levels and the margin."""
    group = parser.add_argument_group("limits of agreement")
    group.add_argument(
        "--scale",
        choices=("difference", "percent", "log"),
        help="M1 - M2 (the default), that as a percentage of the pair's mean, or ln(M1 / M2)",
    )
    group.add_argument(
        "--limits",
        choices=limits,
        help="normal (the default) is flat; with regression, bias and SD follow the pair mean",
    )
    group.add_argument(
        "--x-axis",
        choices=("mean", "m1", "m2"),
        help="what figures draw the differences against (default: mean); m2 is the reference",
    )
    add_level_arguments(group)


def add_level_arguments(group: Any) -> None:
    """Declare the levels and the margin in a group of a parser."""
    for flag, meaning in (
        ("--coverage", "share of the differences that the limits enclose"),
        ("--confidence", "level of the confidence intervals"),
    ):
        group.add_argument(flag, **_SHARE, help=f"{meaning} (default: 0.95)")
    group.add_argument(
        "--ci-method",
        choices=("auto", "published", "exact", "approximate", "mover", "bootstrap"),
        help="auto (the default) widens intervals where the differences are not normal; "
        "published gives the textbook's in any case",
    )
    group.add_argument("--unit", **UNIT)
    group.add_argument(
        "--margin-percent",
        type=float,
        metavar="P",
        help="acceptable difference in percent of M2; with --margin D, the larger of the two",
    )
    group.add_argument(
        "--margin-share",
        **_SHARE,
        help="share of the pairs that must lie within the margin (default: that of --coverage)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--margin",
        type=float,
        nargs="+",
        metavar="D",
        help="acceptable difference on that scale, fixed beforehand: 5, or two ends as in -3 5",
    )
    add(
        "--margin-ratio",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="with --scale log: the margin as ratios M1 / M2, such as 0.8 1.25",
    )


def add_saved_tree_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the tree, the file and its columns."""
    parser.usage = "%(prog)s TREE.json FILE [options]"
    add = parser.add_argument_group(
        "the tree and the new study",
        "The file is read as that of the fit was, unless it or a flag says otherwise.",
    ).add_argument
    add("tree", type=Path, metavar="TREE.json", help="what fit --save-tree wrote")
    add("file", type=Path, metavar="FILE", help="a table with the covariates that the tree uses")
    add("--m1", action="append", metavar="COL", help="the first method")
    add("--m2", action="append", metavar="COL", help="the second method")
    add("--difference", metavar="COL", help="ready differences, in place of --m1 and --m2")
    add("--subject", metavar="COL", help="who was measured, if subjects have several rows")
    add_file_arguments(parser)


def add_tree_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Their defaults stay with the estimators."""
    group = parser.add_argument_group("the tree")
    group.add_argument(
        "--estimator",
        type=_short_name,
        choices=("ctreetrafo", "disttree", "mob", "ctreebaseline", "rankscan", "margin"),
        help="ctreetrafo (the default) and disttree test bias and spread; mob is more powerful, "
        "but wants permutation p-values in small or heavy-tailed samples; ctreebaseline sees "
        "bias only; rankscan resists outliers and always resamples; margin finds where pairs miss "
        "the margin. The last two are not peer reviewed",
    )
    for name, (options, meaning) in TREE_PARAMETERS.items():
        group.add_argument(flag_of(name), **options, help=meaning)
    group.add_argument(
        "--include-pair-mean",
        action="store_const",
        const=True,
        help="with --subject: offer each pair's own mean, where --include-mean offers the "
        "subject's",
    )
    add_resampling_arguments(group, 999)


def _short_name(name: str) -> str:
    """Let "rank-scan" and "RankScanAgreement" stand for "rankscan"."""
    return name.lower().replace("-", "").replace("_", "").removesuffix("agreement")


def add_resampling_arguments(group: Any, n_resamples: int) -> None:
    """Declare the flags in a group of a parser."""
    group.add_argument(
        "--pvalue-method",
        choices=("asymptotic", "permutation"),
        help="permutation p-values hold their level in any sample (default: asymptotic)",
    )
    draws = "of the permutations or sign flips"
    group.add_argument("--n-resamples", **_COUNT, help=f"number {draws} (default: {n_resamples})")
    group.add_argument("--random-state", **_COUNT, help=f"seed {draws} (default: 0)")


def add_output_arguments(
    parser: argparse.ArgumentParser, *names: str, assess: bool = False, **defaults: Path
) -> None:
    """Declare --json, and the flags of the named outputs."""
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of text")
    if assess:
        add(
            "--assess",
            action="store_const",
            const=True,
            help="resample the tree: intervals that allow for the search, the stability of each "
            "split, and cross-validation",
        )
        add(
            "--jobs",
            type=_jobs,
            metavar="N",
            help="processes for that resampling, -1 for all cores; the results are the same",
        )
    for name in names:
        suffixes, meaning = OUTPUTS[name]
        meaning += " (default: %(default)s)" if name in defaults else ""
        metavar = f"OUT{suffixes[0]}"
        add(flag_of(name), type=Path, default=defaults.get(name), metavar=metavar, help=meaning)


def _jobs(text: str) -> int:
    if not (text.isdecimal() and int(text)) and text != "-1":
        raise argparse.ArgumentTypeError(f"give a number from 1, or -1 for all cores; got {text!r}")
    return int(text)


def add_file_arguments(parser: argparse.ArgumentParser, *, covariates: bool = True) -> None:
    """Declare the flags for `read_study`; without `covariates`, not those that type them."""
    _add_layout_arguments(parser, covariates)
    _add_long_arguments(parser)


def _add_layout_arguments(parser: argparse.ArgumentParser, covariates: bool) -> None:
    add = parser.add_argument_group(
        "reading the file", "The layout is detected; an ambiguous file asks for one of these."
    ).add_argument
    add("--sheet", metavar="NAME", help="a sheet or R data frame, by name or number from 1")
    add("--encoding", metavar="NAME", help="text encoding, such as cp1250 or shift_jis")
    add("--delimiter", metavar="CHAR", help="comma, semicolon, tab, space or any one character")
    add("--decimal", choices=("point", "comma"), help="decimal mark: with point, 1,234 is 1234")
    add("--header-row", type=int, metavar="N", help="row that holds the column names, from 1")
    add(
        "--na",
        nargs="+",
        action="extend",
        metavar="TEXT",
        help="further spellings of a missing value, such as 999 or refused; "
        "COLUMN=CODE, as in watch=0, for one column only",
    )
    add(
        "--exclude",
        nargs="+",
        action="extend",
        metavar="WHAT",
        help="rows or values to leave out: 13, 13-20, COLUMN=VALUE, subject=1 or method=NAME",
    )
    add(
        "--only",
        nargs="+",
        action="extend",
        metavar="WHAT",
        help="the rows to keep, written as for --exclude; values of one column are alternatives",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="with dmy, 01/02/2024 is 1 February")
    if not covariates:
        parser.set_defaults(categorical=None)
        return
    add(
        "--categorical",
        nargs="+",
        action="extend",
        metavar="COL",
        help="covariates whose numbers are codes for categories, such as site 1, 2, 3",
    )


def _add_long_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "long files", "With one reading a row, --m1 and --m2 name two methods, not two columns."
    ).add_argument
    add("--method-column", metavar="COL", help="column that names the method of each reading")
    add("--value-column", metavar="COL", help="column that holds the readings")
    add(
        "--item-column",
        dest="item_columns",
        nargs="+",
        action="extend",
        metavar="COL",
        help="columns that the two readings of a pair share, such as patient and replicate",
    )
