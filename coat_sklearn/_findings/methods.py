"""The methods paragraph. Each sentence follows from the settings that acted."""

from typing import Any

import pandas as pd

from coat_sklearn._agreement.limits import normal_quantile
from coat_sklearn._agreement.margin import Margin
from coat_sklearn._agreement.measures import MOST_RESAMPLED, N_RESAMPLES
from coat_sklearn._agreement.reporting import WIDENED
from coat_sklearn._agreement.verdict import chebyshev_factor
from coat_sklearn._analyses.bands import MOST_VALUES
from coat_sklearn._analyses.group_result import CORRECTIONS_IN_WORDS, BlandAltmanTestResult
from coat_sklearn._analyses.partition import LEAST_FOR_NORMAL
from coat_sklearn._findings.analysis import Analysis, Grown
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._results.formatting import format_percent
from coat_sklearn._results.notes import margin_text
from coat_sklearn._version import __version__
from coat_sklearn.io import Study
from coat_sklearn.strategies import RankScanStrategy
from coat_sklearn.strategies._resampling import SKETCHED_FROM

_PAPER = (
    "Karapetyan, Zeileis, Henriksen and Hapfelmeier, 2025, J. R. Stat. Soc. C 74(3), 775-799, "
    "doi:10.1093/jrsssc/qlae077"
)
_TREES = {
    "CTreeTrafoAgreement": "a conditional method agreement tree, using conditional inference "
    f"with a transformation of the differences (CTreeTrafo; {_PAPER})",
    "DistTreeAgreement": "a conditional method agreement tree, using conditional inference on "
    f"the scores of a normal model (DistTree; {_PAPER})",
    "MOBAgreement": "a conditional method agreement tree, using model-based recursive "
    f"partitioning of a normal model (MOB; {_PAPER})",
    "CTreeBaseline": "an ordinary conditional inference tree on the differences, which cannot "
    f"detect changes in spread (the benchmark in {_PAPER})",
    "RankScanAgreement": "a rank scan tree, which scans the normal scores of the differences "
    "for a change. This method is coat-sklearn's own, and has not been peer reviewed",
    "MarginAgreement": "a tree on whether each pair missed the margin, cut by the binomial "
    "likelihood. This method is coat-sklearn's own, and has not been peer reviewed",
}
_OWN_TREE = "a conditional method agreement tree with a test of the authors' own"
_TARGETS = {"both": "bias and spread", "bias": "bias", "spread": "spread"}
_DESIGNS = {
    "paired": "paired, with a true value that may vary from pair to pair",
    "unpaired": "unpaired, with a constant true value for each subject",
}
_INTERVALS = {
    "mover": "the method of variance estimates recovery (MOVER; adapted from Zou, 2013)",
    "exact": "the noncentral t distribution",
    "approximate": "the approximation of Bland and Altman (1999)",
    "bootstrap": "a bootstrap-t",
}


def methods_paragraph(analysis: Analysis) -> str:
    """Describe the analysis for the methods section of a paper."""
    sentences, estimator, grown = [*_data(analysis), *_estimates(analysis)], "", analysis.grown
    if grown is not None:
        estimator = f" ({analysis.settings['estimator']})"
        sentences += [
            f"Subgroups were sought with {_TREES.get(analysis.settings['estimator'], _OWN_TREE)}.",
            *_wrappers(grown),
            *_covariates(analysis, grown),
            *_tests(analysis, grown),
            *_approximation(analysis, grown),
            _growth(analysis, grown),
            _outcome(grown),
            *_strata(analysis),
        ]
    elif "subgroup" in analysis.partitions:
        sentences.append("The subgroups were those of a tree that had been grown beforehand.")
    if analysis.test is not None:
        sentences.append(_group_test(analysis, analysis.test))
    return " ".join([*sentences, f"The analysis used coat-sklearn {__version__}{estimator}."])


def _data(analysis: Analysis) -> list[str]:
    row, design, study = analysis.row, analysis.data.replicates, analysis.study
    n_omitted = analysis.data.n_omitted + (0 if study is None else study.n_omitted)
    sample = f"{row['n']} {analysis.units}"
    if design == "paired":
        sample = f"{row['n_pairs']} pairs from {sample}"
    elif design == "unpaired":
        sample = f"{row['n_m1'] + row['n_m2']} readings from {sample}"
    direction = analysis.data.readings.comparison.spoken.direction
    sentences = ["The data were simulated."] if study and study.simulated else []
    sentences.append(
        f"Agreement between {' and '.join(analysis.methods)} was assessed in {sample} by "
        f"Bland-Altman analysis (Bland and Altman, 1999) of the differences {direction}."
    )
    if n_omitted:
        kind = "row" if design == "unpaired" else "pair"
        were = " was" if n_omitted == 1 else "s were"
        sentences.append(f"Beforehand, {n_omitted} incomplete {kind}{were} omitted.")
    if row.get("no_reading", 0) > 0:
        sentences.append(
            f"An attempt was a reading by {analysis.methods[1]}; the rate of attempts without a "
            f"reading by {analysis.methods[0]} has the interval of a share."
        )
    sentences += _choices(study) if study is not None else []
    if design is not None:
        sentences.append(
            f"Replicates were treated as {_DESIGNS[design]}; the SD combines the variation between "
            "and within subjects (Bland and Altman, 2007), and the subject was the unit of "
            "all tests."
        )
    return sentences


def _is_repeated(analysis: Analysis) -> bool:
    subjects = analysis.data.subjects
    return subjects is not None and len(subjects) < len(analysis.data.differences)


def _choices(study: Study) -> list[str]:
    sentences = []
    if only := study.settings.get("only"):
        sentences.append(f"The analyst kept only these rows of the table: {in_words(only)}.")
    if study.excluded:
        entries = [
            f"{entry} ({n} {'row' if n == 1 else 'rows'})" for entry, n in study.excluded.items()
        ]
        sentences.append(
            f"The analyst excluded these rows or values of the table: {in_words(entries)}."
        )
    if len(study.methods) > 1:
        subject = ", and the readings of one row as one subject" if study.row_is_subject else ""
        sentences.append(
            f"The devices {in_words(list(map(str, study.methods)))} were each paired with "
            f"{study.y.columns[1]}, with the device as a covariate named method{subject}."
        )
    elif study.row_is_subject:
        sentences.append("Each row of the table held the replicates of one subject.")
    return sentences


def _estimates(analysis: Analysis) -> list[str]:
    reporting, grown = analysis.reporting, analysis.grown
    estimates = [analysis.overall.estimate] if analysis.overall else []
    estimates += [grown.tree.nodes[i].estimate for i in grown.tree.leaves] if grown else []
    tables = [each.table for each in analysis.partitions.values()]
    used = " ".join(m for table in tables for m in table["ci_method"].dropna())
    methods = " or, without replicates, ".join(v for name, v in _INTERVALS.items() if name in used)
    limits = f"The {format_percent(reporting.coverage)} limits of agreement are"
    normal = f"{limits} the bias \u00b1 {normal_quantile(reporting.coverage):.2f} SD"
    level = format_percent(reporting.confidence)
    sentences = [
        f"{normal}. The {level} confidence intervals come from the t distribution for the bias, "
        f"and for the limits from {methods}."
    ]
    if analysis.whole.limits == "regression":
        clustered = "" if analysis.data.subjects is None else ", with errors clustered by subject"
        reweighted = ""
        if any(each.is_reweighted for each in estimates):
            reweighted = (
                "Where the SD grew over fourfold, both lines were refitted with weights "
                "1/SD\u00b2, and the floor was half the average in the narrowest tenth. "
            )
        sentences[:] = [
            "The bias and the SD were modelled as lines over the pair mean, fitted to the "
            "differences and to their absolute residuals "
            "(after Bland and Altman, 1999); the SD was scaled to the residuals, and kept above "
            f"a quarter of its average. {reweighted}"
            f"{normal}, with pointwise {level} confidence bands by MOVER{clustered}."
        ]
        if grown is not None:
            sentences.append(
                "Each node had its own lines, and its tests used the standardised residuals."
            )
        elif analysis.test is not None:
            sentences.append("Each group had its own lines; the tests used those of all together.")
    if analysis.whole.limits == "quantile":
        sentences[:] = [
            f"{limits} sample quantiles, at the ranks (n + 1) p. Their {level} confidence "
            "intervals lie between order statistics, and that of the bias comes from the t "
            "distribution."
        ]
    if WIDENED in used:
        sentences.append(
            "Where the differences failed a test of normality (p < 0.05), these intervals were "
            f"extended to span those of a jackknife of the bias and the log SD over the "
            f"{analysis.units}; this combination is coat-sklearn's own."
        )
    if reporting.scale == "log":
        sentences.append("Results were also transformed back to ratios.")
    if analysis.data.replicates != "unpaired":
        sentences.append(_measures(analysis))
    return sentences + _verdicts(analysis)


def _measures(analysis: Analysis) -> str:
    sentence = (
        f"The intervals of the mean errors come from a bootstrap-t of the {analysis.units} "
        f"({N_RESAMPLES} resamples)"
    )
    if analysis.row["n"] > MOST_RESAMPLED:
        sentence += f" or, beyond {MOST_RESAMPLED} of them, from Hall's (1992) correction for skew"
    if analysis.data.readings.second is None:
        return f"{sentence}."
    sentence += (
        ". Those of Lin's concordance and Pearson's r came from Fisher's z, and that of ICC(A,1) "
        "from the F law"
    )
    if analysis.reporting.ci_method != "published":
        sentence += "; they were extended to span a jackknife's"
        sentence += "" if _is_repeated(analysis) else " unless the differences looked normal"
    return f"{sentence}."


def _verdicts(analysis: Analysis) -> list[str]:
    reporting, comparison = analysis.reporting, analysis.data.readings.comparison
    if reporting.margin is None:
        return []
    share, interval = format_percent(reporting.share), "Clopper and Pearson's"
    if _is_repeated(analysis):
        interval = "adapted for subjects from Korn and Graubard (1998) and Fay and Feuer (1997)"
        if reporting.ci_method == "published":
            interval = "Korn and Graubard's, 1998"
    margin = margin_text(reporting.margin, comparison, reporting.unit)
    sentences = [
        f"The acceptable difference was {margin}.",
        f"The methods were taken to agree if the interval for the share of pairs within it "
        f"({interval}) lay at or above {share}, and not to agree if it lay below.",
    ]
    if analysis.data.replicates == "unpaired":
        sentences.append("Each subject's readings by one method were paired with all by the other.")
    if isinstance(reporting.margin, Margin) or analysis.whole.limits == "quantile":
        return sentences
    everywhere = ""
    if analysis.whole.limits == "regression":
        everywhere = " at every observed pair mean"
        sentences.append(
            "To agree by that share, the standardised residuals had to fail a test of normality, "
            "and to show the share when carried to every pair mean (coat-sklearn's own rule)."
        )
    return [
        *sentences,
        "Where that left it open and the differences passed a test of normality, they agreed if "
        f"the intervals of both {share} limits lay within the margin{everywhere}, and did not if "
        "one lay wholly outside it and the upper bound of the normal share (Lin, 2000) was below "
        f"{share}.",
        f"Where they failed that test, they agreed if the observed share reached {share} and those "
        f"limits' outer textbook bounds, widened {chebyshev_factor(reporting.share):.2f} times "
        "by Chebyshev's inequality, lay within the margin.",
    ]


def _covariates(analysis: Analysis, grown: Grown) -> list[str]:
    tree = grown.tree
    names = [feature.name for feature in tree.covariates]
    if tree.has_mean:
        owner = "the" if analysis.data.subjects is None else f"each {tree.mean_of}'s"
        names.append(f"{owner} mean of the two methods")
    subject = "covariate was" if len(names) == 1 else "covariates were"
    sentences = [f"The candidate {subject} {in_words(names)}."]
    if any(pd.isna(column).any() for column in grown.placed.columns.values()):
        sentences.append(
            "A covariate with missing values was tested and cut where it was observed, and "
            f"{analysis.units} without a value joined the larger side."
        )
    return sentences


def _wrappers(grown: Grown) -> list[str]:
    return [
        "The covariates were first transformed by a scikit-learn pipeline."
        if kind == "pipeline"
        else "The parameters were chosen by cross-validation, which the p-values do not allow for."
        for kind in grown.placed.fit.wrappers
    ]


def _tests(analysis: Analysis, grown: Grown) -> list[str]:
    settings = analysis.settings
    tree, sentences = grown.tree, []
    target = flipped_target = "the share of misses"
    if tree.margin is None:
        target = _TARGETS[grown.placed.fit.growth.target]
        flipped_target = f"{target} of the differences' normal scores"
    if analysis.whole.limits == "regression":
        target = target.replace("bias", "bias (level or slope)")
    if settings["estimator"] in _TREES:
        which = (
            "covariates that were constant within subjects" if tree.has_flips else "the covariates"
        )
        sentences.append(
            f"In each node, {which} were tested for a change in {target}{_test_options(settings)}, "
            f"with {_pvalues(settings)}, {_correction(settings, _permutes(settings))}."
        )
    if not tree.has_flips:
        return sentences
    sentences.append(
        f"Covariates that varied within subjects were tested for a change in {flipped_target}, "
        "by flipping the signs of whole subjects' contributions (up to "
        f"{settings.get('n_resamples', 999)} flips), {_correction(settings, True)}. That test is "
        "coat-sklearn's own, and has not been peer reviewed. A node with covariates of both kinds "
        "was adjusted for all of them, and a subject could be in several subgroups."
    )
    for test, flipped in ("sign-flip test", True), ("tree's own test", False):
        splits = [
            n.split.feature
            for n in tree.nodes
            if n.split and (n.split.feature in n.flipped) == flipped
        ]
        if names := list(dict.fromkeys(tree.features[j].name for j in splits)):
            sentences.append(f"The {test} gave splits on {in_words(names)}.")
    return sentences


def _permutes(settings: dict[str, Any]) -> bool:
    return settings.get("pvalue_method") != "asymptotic"


def _test_options(settings: dict[str, Any]) -> str:
    if "statistic" in settings:
        return f" by the {settings['statistic']} statistic"
    return f" (trimming {format_percent(settings['trim'])} at each end of a numeric covariate)"


def _pvalues(settings: dict[str, Any]) -> str:
    if not _permutes(settings):
        return "asymptotic p-values"
    return (
        f"Monte Carlo p-values from up to {settings['n_resamples']} permutations "
        f"(seed {settings['random_state']})"
    )


def _correction(settings: dict[str, Any], resampled: bool) -> str:
    if settings["correction"] == "none":
        return "not adjusted for the number of covariates"
    method = "Westfall and Young's min-p" if resampled else "\u0160id\u00e1k's"
    if settings["correction"] == "bonferroni":
        method = "Bonferroni's"
    return f"adjusted across covariates by {method} method"


def _approximation(analysis: Analysis, grown: Grown) -> list[str]:
    least = SKETCHED_FROM
    if (
        not isinstance(grown.placed.fit.growth.strategy, RankScanStrategy)
        or analysis.row["n"] < least
    ):
        return []
    # "Could": a covariate with many gaps, or differences that are nearly all equal, are permuted.
    return [
        f"In nodes of {least} {analysis.units} or more, the permutations could be replaced by an "
        "approximation: random draws for a subsample, scaled to the variance of the whole node."
    ]


def _growth(analysis: Analysis, grown: Grown) -> str:
    settings, unit = analysis.settings, analysis.units
    least = f"at least {settings['min_samples_leaf']} {unit}"
    if settings.get("min_child_fraction"):
        least += f" and {format_percent(settings['min_child_fraction'])} of the node"
    depth = f", up to a depth of {settings['max_depth']}" if settings["max_depth"] else ""
    if settings.get("max_leaf_nodes"):
        depth += f", and the best splits kept for at most {settings['max_leaf_nodes']} subgroups"
    if grown.tree.has_flips:
        flips_from = grown.placed.fit.growth.flips_from
        depth += f"; for covariates that varied within subjects, nodes of at least {flips_from}"
    return (
        f"Nodes of at least {settings['min_samples_split']} {unit} were split at "
        f"p < {settings['alpha']:g}, leaving {least} on each side{depth}."
    )


def _outcome(grown: Grown) -> str:
    if len(grown.tree.leaves) == 1:
        return "The tree made no split."
    if grown.assessment is not None:
        return (
            f"The {len(grown.tree.leaves)} subgroups were found and estimated in the same data, "
            f"so their confidence intervals were widened "
            f"by a bootstrap calibration. {grown.assessment.notes[0]}"
        )
    return (
        f"The {len(grown.tree.leaves)} subgroups were found and estimated in the same data, so "
        "they are exploratory and their confidence intervals are too optimistic."
    )


def _strata(analysis: Analysis) -> list[str]:
    if analysis.strata is None:
        return []
    chosen = ""
    if cuts := analysis.settings.get("cuts"):
        chosen = f", but {in_words(list(map(str, cuts)))} at cuts that the analyst gave"
    sentences = [
        "Each covariate was also divided into strata, without regard to the differences: by level "
        f"or, with over {MOST_VALUES} values, in thirds{chosen}.",
        "The gap between their highest and lowest bias was bounded by pairwise jackknife t "
        "intervals; the lower bound had Bonferroni's adjustment, and at least the pooled variance.",
    ]
    if analysis.reporting.margin is not None:
        sentences.append(
            "The methods were taken to agree in all strata if they did in each, and not to agree "
            "if they did not in one after Bonferroni's adjustment for the number of strata "
            f"(in one of under {LEAST_FOR_NORMAL} {analysis.units}, by its count)."
        )
    return sentences


def _group_test(analysis: Analysis, test: BlandAltmanTestResult) -> str:
    settings = {"n_resamples": 9999, "random_state": 0} | analysis.settings
    pvalues = _pvalues(settings | {"pvalue_method": test.pvalue_method})
    n_tested, name = test.groups["bias"].notna().sum(), test.groups.index.name
    which = f"groups of {name}" if "group" in analysis.partitions else "subgroups"
    if n_tested < 2:
        return f"Too few of the {which} had enough pairs for a test."
    if test.pvalue_method == "sign-flip":
        pvalues = (
            f"p-values from up to {settings['n_resamples']} flips of the signs of whole subjects' "
            "contributions (coat-sklearn's own test, which has not been peer reviewed)"
        )
    if "misses" in test.to_frame().index:
        return f"The {n_tested} {which} were compared in their share of misses, with {pvalues}."
    return (
        f"The {n_tested} {which} were compared in bias and "
        f"spread by the Bland-Altman test ({_PAPER}), at the level {test.alpha:g}, with {pvalues}. "
        f"{CORRECTIONS_IN_WORDS[test.correction]}"
    )
