"""Each estimator parameter is described once, here."""

import inspect
import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_PARAMETERS = """\
margin : float, (low, high) or Margin
    The acceptable difference, fixed beforehand; numbers are on the chosen scale. `fit` needs it.
alpha : float
    Split where the adjusted p-value is below it.
correction : {"sidak", "bonferroni", "none"}
    The adjustment across covariates. "sidak" is what R calls Bonferroni; with permutation p-values
    it is min-p, which allows for correlated covariates.
min_samples_leaf : int
    The least size of a subgroup, in pairs or subjects.
min_samples_split : int or None
    The least size of a node that is tested. None is 2.5 times `min_samples_leaf`, rounded up; for
    MOB, twice; for covariates that vary within subjects, once.
max_depth : int or None
    The most splits on any path; 1 is a stump.
max_leaf_nodes : int or None
    The most subgroups. Significant splits are kept best first, by their gain in log-likelihood.
include_mean : bool or "pair"
    Offer (M1 + M2) / 2 as a covariate named "mean". With ``subject=``, True offers the mean of each
    subject, and "pair" that of each pair.
scale : {"difference", "percent", "log"}
    M1 - M2, that as a percentage of the pair's mean, or ln(M1 / M2).
target : {"both", "bias", "spread"}
    What is tested and split on. With regression limits, the bias includes its slope.
categorical_features : "from_dtype", or array-like of names, indices or a mask
    Text, boolean and category columns are categorical in any case. List here the categories that
    are coded as numbers.
nan_policy : {"raise", "omit"}
    What to do with an incomplete pair.
replicates : {"paired", "unpaired"}
    With ``subject=``: whether the true value varies from pair to pair, or is constant.
limits : {"normal", "regression"}
    Flat limits, or in each node a bias and an SD that are lines over the pair mean. The tests then
    see what the lines leave, and a subgroup of independent pairs has at least 20.
statistic : {"quadratic", "maximum"}
    The paper's c_quad or c_max.
min_child_fraction : float
    The least share of its parent in a child.
trim : float
    The share left out at each end of the scan.
pvalue_method : {"asymptotic", "permutation"}
    R's p-values, or Monte Carlo ones that hold their level in any sample.
n_resamples : int
    The most permutations, or sign flips, drawn in a node. No such p-value is below 1 /
    (`n_resamples` + 1).
random_state : int, Generator, RandomState or None
    The seed of those draws.
"""

_ATTRIBUTES = """\
Attributes
----------
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of str
    Their names, if X had any.
feature_importances_ : ndarray of shape (n_features_in_,)
    Each column's share of the tree's gain in log-likelihood; zeros without a split. The
    mean of `include_mean` is no column of X, and its share is what they lack of 1.
n_omitted_ : int
    The rows that ``nan_policy="omit"`` left out.
tree_ : object
    The fitted tree. Its layout is private: use `summary` and `split_tests`."""


def with_parameters(cls: Class) -> Class:
    """Replace ``{parameters}`` in a class's docstring with those of its signature."""
    lines = ["Parameters", "----------"]
    for name, parameter in inspect.signature(cls).parameters.items():
        [(kind, meaning)] = re.findall(rf"(?m)^{name} : (.*)\n((?: .*\n)+)", _PARAMETERS)
        default = repr(parameter.default).replace("'", '"')
        lines.append(f"{name} : {kind}, default={default}")
        lines.append(textwrap.indent(textwrap.fill(" ".join(meaning.split()), 84), "    "))
    text = "\n".join([*lines, "", _ATTRIBUTES])
    # Python 3.13 strips the indentation of docstrings, and -OO the docstrings themselves.
    cls.__doc__ = re.sub(
        r"( *)\{parameters\}", lambda found: textwrap.indent(text, found[1]), cls.__doc__ or ""
    )
    return cls
