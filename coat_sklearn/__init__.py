"""Conditional method agreement trees, and Bland-Altman analysis, for scikit-learn."""

from coat_sklearn import _address_space  # noqa: F401  # isort: skip
from coat_sklearn import datasets, metrics, simulation, strategies
from coat_sklearn._agreement.margin import Margin
from coat_sklearn._agreement.sample_size import bland_altman_sample_size
from coat_sklearn._analyses.group_result import BlandAltmanTestResult
from coat_sklearn._analyses.group_test import bland_altman_test
from coat_sklearn._analyses.measures import agreement_measures
from coat_sklearn._analyses.plain import bland_altman
from coat_sklearn._analyses.plain_result import BlandAltmanResult
from coat_sklearn._assessment.assess import assess
from coat_sklearn._assessment.result import Assessment
from coat_sklearn._cautions.cautions import Caution
from coat_sklearn._cautions.check_data import check_data
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.ctree import CTreeBaseline, CTreeTrafoAgreement, DistTreeAgreement
from coat_sklearn._estimators.lookup import from_json
from coat_sklearn._estimators.margin import MarginAgreement
from coat_sklearn._estimators.mob import MOBAgreement
from coat_sklearn._estimators.rank_scan import RankScanAgreement
from coat_sklearn._method_regression.analysis import method_regression
from coat_sklearn._method_regression.result import MethodRegressionResult
from coat_sklearn._results.table import SubgroupTable
from coat_sklearn._storage.migrations import keep_moved_modules as _keep_moved_modules
from coat_sklearn._version import __version__

_keep_moved_modules()

__all__ = [
    "Assessment",
    "BaseAgreementTree",
    "BlandAltmanResult",
    "BlandAltmanTestResult",
    "CTreeBaseline",
    "CTreeTrafoAgreement",
    "Caution",
    "DistTreeAgreement",
    "MOBAgreement",
    "Margin",
    "MarginAgreement",
    "MethodRegressionResult",
    "RankScanAgreement",
    "SubgroupTable",
    "__version__",
    "agreement_measures",
    "assess",
    "bland_altman",
    "bland_altman_sample_size",
    "bland_altman_test",
    "check_data",
    "datasets",
    "from_json",
    "method_regression",
    "metrics",
    "simulation",
    "strategies",
]
