"""Fitted trees from JSON."""

import inspect
import json
from typing import NoReturn

from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.ctree import CTreeBaseline, CTreeTrafoAgreement, DistTreeAgreement
from coat_sklearn._estimators.mob import MOBAgreement
from coat_sklearn._estimators.rank_scan import RankScanAgreement
from coat_sklearn._estimators.storage import open_state, read_fit
from coat_sklearn._tree.fields import DamagedError, Fields, require

_BUILT_IN = (CTreeTrafoAgreement, DistTreeAgreement, MOBAgreement, CTreeBaseline, RankScanAgreement)


def from_json(
    text: str | bytes, *, estimator_class: type[BaseAgreementTree] | None = None
) -> BaseAgreementTree:
    """Restore a fitted tree from what ``to_json()`` gave.

    The text is data only: nothing that it names is imported or run.

    Parameters
    ----------
    text : str or bytes
        The JSON itself, not a file name.
    estimator_class : type, optional
        Your own subclass of `BaseAgreementTree`, if that wrote the text.

    Returns
    -------
    BaseAgreementTree
        A fitted estimator that predicts and summarises as the stored one did.

    Raises
    ------
    ValueError
        If the text is damaged, or in a format newer than this release.

    Examples
    --------
    >>> from coat_sklearn import MOBAgreement, from_json
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> tree = MOBAgreement().fit(X, y)
    >>> from_json(tree.to_json()).export_text() == tree.export_text()
    True
    """
    stored = open_state(_parse(text))
    classes = {cls.__name__: cls for cls in (*_BUILT_IN, estimator_class) if cls is not None}
    name = stored.get("estimator", str)
    if name not in classes:
        raise ValueError(
            f"The tree was stored by {name!r}, which is none of {', '.join(classes)}. If that "
            "class is yours, pass it as estimator_class=."
        )
    parameters = stored.get("parameters", dict)
    unknown = sorted(set(parameters) - set(inspect.signature(classes[name]).parameters))
    require(not unknown, f"{name} has no parameter {unknown[:1]}")
    for parameter, value in parameters.items():
        items = value if isinstance(value, list) else [value]
        require(not any(isinstance(item, dict) for item in items), f"{parameter!r} is an object")
    estimator = classes[name](**parameters)
    try:
        estimator._check_parameters()
    except (ValueError, OverflowError) as error:
        raise DamagedError(str(error).rstrip(".")) from error
    read_fit(estimator, Fields(stored.get("fit", dict), "the fit"))
    return estimator


def _parse(text: str | bytes) -> object:
    if not isinstance(text, str | bytes):
        raise ValueError(
            f"from_json takes the JSON text, not a {type(text).__name__}. For a file, pass "
            "path.read_text()."
        )
    try:
        return json.loads(
            text.lstrip("\ufeff") if isinstance(text, str) else text, parse_constant=_refuse
        )
    except (ValueError, RecursionError) as error:
        raise DamagedError(f"it is not valid JSON ({error})") from error


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not strict JSON")
