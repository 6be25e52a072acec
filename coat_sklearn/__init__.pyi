from . import datasets, metrics, simulation, strategies
from ._agreement.margin import Margin
from ._agreement.sample_size import bland_altman_sample_size
from ._analyses.group_result import BlandAltmanTestResult
from ._analyses.group_test import bland_altman_test
from ._analyses.measures import agreement_measures
from ._analyses.plain import bland_altman
from ._analyses.plain_result import BlandAltmanResult
from ._analyses.strata import agreement_by_strata
from ._analyses.strata_result import StrataResult
from ._assessment.assess import assess
from ._assessment.result import Assessment
from ._cautions.cautions import Caution
from ._cautions.check_data import check_data
from ._estimators.base import BaseAgreementTree
from ._estimators.ctree import CTreeBaseline, CTreeTrafoAgreement, DistTreeAgreement
from ._estimators.lookup import from_json
from ._estimators.margin import MarginAgreement
from ._estimators.mob import MOBAgreement
from ._estimators.rank_scan import RankScanAgreement
from ._method_regression.analysis import method_regression
from ._method_regression.result import MethodRegressionResult
from ._results.table import SubgroupTable
from ._version import __version__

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
    "StrataResult",
    "SubgroupTable",
    "__version__",
    "agreement_by_strata",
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
