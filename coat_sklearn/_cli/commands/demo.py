"""``coat-sklearn demo``."""

import argparse

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cli.commands.fit import analyse
from coat_sklearn._cli.outputs import check_outputs
from coat_sklearn._cli.printing import deliver
from coat_sklearn._estimators.ctree import CTreeTrafoAgreement
from coat_sklearn._findings.analysis import Source
from coat_sklearn.datasets import make_activity_study
from coat_sklearn.io import read_study

_ORIGIN = "a simulated study of an activity tracker, in kilocalories a day"
_SEED = 0
_MARGIN = 200


def run(arguments: argparse.Namespace) -> str:
    """Fit the tree, write the files, and give the text to print."""
    outputs = check_outputs(arguments)
    X, y, _ = make_activity_study(random_state=_SEED)
    data = X.join(y).to_csv(index=False, lineterminator="\n").encode()
    study = read_study(X.join(y), m1="new", m2="reference", covariates=list(X))
    source, reporting = (
        Source(study, _ORIGIN, True),
        Reporting.read("difference", 0.95, 0.95, _MARGIN),
    )
    analysis = analyse(source, CTreeTrafoAgreement(), reporting)
    return deliver(analysis, outputs, arguments, {"data": data})
