"""Analyses as the figure of a study takes them."""

import numpy as np

from coat_sklearn import CTreeTrafoAgreement, agreement_by_strata, bland_altman_test
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.partition import Whole
from coat_sklearn._fitted.placed import place_fitted_rows
from coat_sklearn._inputs.observations import Conventions, read_observations
from coat_sklearn.plot._study import Shown


def plain(y, margin=None, scale="difference", limits="normal", unit=None, subject=None, **more):
    data = read_observations(y, Conventions.read(scale, "omit", "paired"), subject=subject)
    reporting = Reporting.read(scale, 0.95, 0.95, margin)._replace(unit=unit)
    whole = Whole(data, reporting, limits)
    return Shown(data, reporting, limits, whole.row(whole.all), **more)


def with_tree(X, y, margin=None, subject=None, **options):
    shown = plain(y, margin, subject=subject, **options)
    common = {"scale": shown.reporting.scale, "limits": shown.limits, "nan_policy": "omit"}
    model = CTreeTrafoAgreement(**common).fit(X, y, subject=subject)
    placed = place_fitted_rows(model.fit_, X, y, None, subject)
    strata = agreement_by_strata(X, y, subject=subject, margin=margin, **common)
    tree = placed.shown(placed.tree, shown.reporting)
    return shown._replace(tree=tree, groups=placed.leaves, strata=strata)


def with_test(group, y, margin=None, **options):
    shown = plain(y, margin, **options)
    test = bland_altman_test(*(y[m] for m in y), group, margin=margin, limits=shown.limits)
    return shown._replace(test=test, groups=np.asarray(test.groups.index.get_indexer(group)))
