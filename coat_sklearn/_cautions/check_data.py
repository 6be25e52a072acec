"""`check_data`: what in the data would make a finding false."""

from typing import Any

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cautions.cautions import Caution, Found, examine
from coat_sklearn._cautions.mixed import mixed_cautions, mixed_notes
from coat_sklearn._cautions.removal import Run
from coat_sklearn._estimators.ctree import CTreeTrafoAgreement
from coat_sklearn._estimators.lookup import unwrap
from coat_sklearn._estimators.parameters import settings_with
from coat_sklearn._fitted.covariates import read_table
from coat_sklearn._fitted.fit import Fit
from coat_sklearn._fitted.placed import PlacedRows
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._fitted.settings import TreeSettings
from coat_sklearn._inputs.messages import Message, Parameter
from coat_sklearn._inputs.observations import Observations, read_observations


def check_data(
    X: Any, y: Any, *, subject: Any = None, model: Any = None, identifiers: Any = None
) -> list[Caution]:
    """Look for outliers, heavy tails, dependent rows, drift, and misleading covariates.

    Nothing is removed. Subgroups that the covariates explain are no cause for a caution, nor
    are far rows that change no split and no limit by 5% of their width, or a slight drift.

    Parameters
    ----------
    X : array-like or dataframe of shape (n_rows, n_features), or None
        The covariates, with the rows in the order in which they were measured.
    y, subject
        As in ``fit``.
    model : agreement tree, or a fitted Pipeline or search, optional
        Its parameters say how the data are read, and which tree is grown with and without
        the outliers. By default ``CTreeTrafoAgreement(nan_policy="omit")``.
    identifiers : dataframe of shape (n_rows, n_columns), optional
        Further columns that might say who was measured, such as ``Study.identifiers``.

    Returns
    -------
    list of Caution
        Empty if nothing was found; dependent rows come first.

    Examples
    --------
    >>> from coat_sklearn import check_data
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> check_data(X, y)
    []
    >>> y.loc[7, "new"] *= 10
    >>> [(caution.kind, caution.rows) for caution in check_data(X, y)]
    [('outlier', (7,))]
    """
    estimator, X = unwrap(CTreeTrafoAgreement(nan_policy="omit") if model is None else model, X)
    fit = getattr(estimator, "fit_", None)
    parameters = estimator.get_params(deep=False) if fit is None else fit.settings.parameters
    settings = settings_with(estimator, parameters, repeated=subject is not None)
    data = read_observations(y, settings.conventions, subject=subject, X=X, identifiers=identifiers)
    rows = Refit.before_growth(settings, read_table(X, data.n_rows), data)
    placed = PlacedRows(Fit(rows.grow(), settings), data, dict(enumerate(rows.matrix)))
    return examine_tree(placed, placed.tree.reporting(0.95, 0.95, None), identifiers).cautions


def examine_tree(placed: PlacedRows, reporting: Reporting, identifiers: Any = None) -> Found:
    """Examine the rows of a fit, and the subgroups that the tree made of them."""
    refit = Refit.of(placed)._replace(tree=placed.with_plain_rules(placed.tree))
    run = Run(reporting, placed.tree.limits, parted_by="covariates")
    pooled = [each.rows for each in placed.mixtures]
    found, notes = examine(placed.data, refit, run, identifiers, pooled)
    return Found(
        [*found, *_moved_mean(placed), *mixed_cautions(placed, refit, reporting)],
        [*mixed_notes(placed, reporting), *notes],
    )


def examine_rows(data: Observations, X: Any, run: Run, identifiers: Any) -> Found:
    """Examine the rows of an analysis that grows no tree. `X` may explain differences."""
    refit = Refit.before_growth(TreeSettings(max_depth=0), read_table(X, data.n_rows), data)
    return examine(data, refit, run, identifiers)


def _moved_mean(placed: PlacedRows) -> list[Caution]:
    if placed.tree.margin is None or not placed.tree.splits_on_mean:
        return []
    message = Message(
        "The tree splits on the pair mean, which a miss itself moves, so misses seem to gather at "
        "one end. Leave out ",
        Parameter("include_mean"),
        "; for errors that grow with the reading, give the margin in percent.",
    )
    return [Caution("tracks_reading", message, columns=("mean",))]
