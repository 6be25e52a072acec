"""The keywords of `analyse`, which are the command's flags, become a study and what to do."""

import inspect
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from coat_sklearn._agreement.designs import TREE_LIMITS
from coat_sklearn._agreement.margin import AnyMargin, Margin, own_share, same_pairs, with_share
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.group_result import CORRECTIONS
from coat_sklearn._analyses.group_test import bland_altman_test
from coat_sklearn._analyses.plain import PLAIN_LIMITS
from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.lookup import ESTIMATORS
from coat_sklearn._fitted.fit import acting_parameters, read_settings
from coat_sklearn._inputs.messages import (
    Either,
    Message,
    Parameter,
    Setting,
    joined,
    listing,
    quote,
)
from coat_sklearn._inputs.observations import Conventions
from coat_sklearn._inputs.parameters import check_choice, check_flag, check_share, is_finite_number
from coat_sklearn._inputs.schema import METHOD
from coat_sklearn._results.notes import Note
from coat_sklearn._storage.schema import attached_schema, check_true_zero, has_clock_readings
from coat_sklearn.io import Study, read_study
from coat_sklearn.io._request import SETTINGS, matches, refusal, split_entry
from coat_sklearn.strategies._resampling import PVALUE_METHODS

Keywords = dict[str, Any]
_READING = ("m1", "m2", "difference", "covariates", "subject", "group", "replicates", *SETTINGS)
_SHARED = ("scale", "limits", "replicates", "margin")  # by a model and all the rest
MARGINS = ("margin", "margin_percent", "margin_ratio")  # any of them gives a margin
_DRAWS = ("n_resamples", "random_state")
_TEST = ("alpha", "correction", "pvalue_method", *_DRAWS)
_GROWTH = (
    *("include_mean", "min_samples_leaf", "min_samples_split", "max_depth", "max_leaf_nodes"),
    *("target", "statistic", "min_child_fraction", "trim", *_TEST),
)
_OF_A_TREE = ("model", "estimator", *_GROWTH, "assess", "jobs")
_OTHER_NAMES = {"item_column": "item_columns", "n_jobs": "jobs"}
KEYWORDS = {
    *(*_READING, *_SHARED, *_OF_A_TREE, *_OTHER_NAMES, "include_pair_mean", "cuts", "x_axis"),
    *("coverage", "confidence", "ci_method", "unit", "progress"),
    *("margin_percent", "margin_ratio", "margin_share"),
}


class Options(NamedTuple):
    """How an analysis is assessed and drawn. With `assess` None, its size and its use decide."""

    assess: bool | None = None
    jobs: int | None = None
    progress: bool = True
    x_axis: str = "mean"


class Asked(NamedTuple):
    """A study, and what to do with it: grow a `model`, or run a `test` of groups, or neither.

    `idle` has the sentences on settings that have no effect, or hardly the one that was meant.
    """

    study: Study
    reporting: Reporting
    limits: str
    replicates: str
    cuts: dict[str, Any]
    options: Options
    model: BaseAgreementTree | None
    test: Keywords | None
    idle: list[str]


def read_keywords(data: Any, keywords: Keywords) -> Asked:
    """Check the keywords, of which None stands for the default, and read the study."""
    given = _merged(keywords, data)
    reporting, limits = read_reporting(given), given.get("limits", "normal")
    check_choice("limits", limits, PLAIN_LIMITS)
    options = Options(**{name: given[name] for name in Options._fields if name in given})
    check_choice("x_axis", options.x_axis, ("mean", "m1", "m2"))
    check_flag("assess", False if options.assess is None else options.assess)
    replicates = Conventions.read(reporting.scale, "raise", given.get("replicates", "paired"))[2]
    study = _of_study(data, given) if isinstance(data, Study) else load_study(data, given)
    check_percentages(study, reporting)
    cuts, repeated = _read_cuts(given.get("cuts"), study), study.subject is not None
    model, test, idle, why = None, None, [], "there is no covariate to split on"
    if "group" in given or study.group is not None:
        check_choice("limits", limits, TREE_LIMITS)
        test = _test_settings(given, repeated)
        idle = [name for name in (*_OF_A_TREE, "covariates") if name not in _TEST]
        why = "known groups are compared, and no tree is grown"
    else:
        model = _model(given, reporting.margin, repeated)
        if study.X.columns.empty and not model.include_mean:
            model, idle = None, list(_OF_A_TREE)
    if model is not None and limits == "quantile":
        remedy = Message("pass ", Setting("covariates", []), Either("", " with no name after it"))
        if len(study.methods) > 1:
            remedy = Message("name one device with ", Parameter("m1"), ", and ", remedy)
        quantile = Setting("limits", "quantile")
        raise refusal(quantile, " is for the plain analysis, without a tree; ", remedy)
    if cuts and model is None and test is None:
        remedy = Message("name some with ", Parameter("covariates"))
        raise refusal(Parameter("cuts"), " divides covariates, and there is none; ", remedy)
    idle = [name for name in idle if given.get(name, False) is not False and given[name] != []]
    if "model" in idle:
        why += " (the model's scale, limits and margin still hold)"
    said = no_effect(idle, why) + _log_margin(reporting)
    return Asked(study, reporting, limits, replicates, cuts, options, model, test, said)


def _log_margin(reporting: Reporting) -> list[str]:
    """Catch a margin that was meant in the readings' unit: in logarithms, all would agree."""
    margin = reporting.margin
    if (
        reporting.scale != "log"
        or not isinstance(margin, tuple)
        or margin[1] <= math.log(10) + 1e-9
    ):
        return []
    said = Message("On the log scale, ", Parameter("margin"), f" {margin[1]:g} allows more than ")
    remedy = Parameter("margin_percent"), " or ", Parameter("margin_ratio")
    return [Note.of("idle", said, "tenfold readings. Unless you mean that, use ", *remedy, ".")]


def no_effect(names: Collection[str], why: str) -> list[str]:
    """Say that some settings have no effect, if there are any."""
    listed, verb = joined(map(Parameter, names), ", "), "has" if len(names) == 1 else "have"
    return [Note.of("idle", listed, f" {verb} no effect, since {why}.")] if names else []


def _merged(keywords: Keywords, data: Any) -> Keywords:
    """Give each setting once, under one name, with those that a model or a study brings."""
    given: Keywords = {}

    def add(name: str, value: Any, source: Any) -> None:
        if name in given and not np.array_equal(given[name], value):
            raise refusal(Setting(name, given[name]), " contradicts ", source, "; give it once")
        given[name] = value

    for name, value in keywords.items():
        if value is not None:
            add(_OTHER_NAMES.get(name, name), value, Setting(name, value))
    if given.pop("include_pair_mean", False):
        add("include_mean", "pair", Parameter("include_pair_mean"))
    if isinstance(data, Study) and data.replicates is not None:
        add("replicates", data.replicates, f"the study, whose replicates are {data.replicates}")
    if (model := given.get("model")) is None:
        return given
    if not isinstance(model, BaseAgreementTree):
        raise refusal(
            f"model must be an agreement tree, such as MOBAgreement(); got {type(model).__name__}. "
            "For a fitted Pipeline or search, use coat_sklearn.report.write_report."
        )
    if "estimator" in given:
        raise refusal("Pass either ", Setting("model"), " or ", Setting("estimator"))
    defaults = inspect.signature(type(model)).parameters
    for name, value in model.get_params(deep=False).items():
        if name == "margin" and given.keys().isdisjoint(MARGINS):
            given |= {} if value is None else {name: value}
        elif (
            name in (*_SHARED[:3], *given) and name != "margin" and value != defaults[name].default
        ):
            add(name, value, f"the model's {name}={value!r}")
    return given


def read_reporting(given: Keywords) -> Reporting:
    """Check the scale, the levels, the margin and the unit."""
    scale, unit = given.get("scale", "difference"), given.get("unit")
    if not isinstance(unit, str | None):
        raise refusal(Parameter("unit"), f" must be text, such as 'mmHg'; got {unit!r}")
    levels = given.get("coverage", 0.95), given.get("confidence", 0.95)
    margin, share = _read_margin(given, scale), given.get("margin_share")
    reporting = Reporting.read(scale, *levels, margin, given.get("ci_method", "auto"))
    reporting = reporting._replace(unit=(unit or "").strip() or None)
    if share is None:
        return reporting
    check_share("margin_share", share)
    if reporting.margin is None:
        others = Parameter("margin_percent"), " or ", Parameter("margin_ratio")
        raise refusal(Parameter("margin_share"), " needs ", Parameter("margin"), ", ", *others)
    if own_share(reporting.margin) not in (None, share):
        raise refusal(
            Setting("margin_share", share), " contradicts the margin's share; give it once"
        )
    return reporting._replace(margin=with_share(reporting.margin, float(share)))


def _read_margin(given: Keywords, scale: str) -> Any:
    margin, percent, ratio = (given.get(f"margin{end}") for end in ("", "_percent", "_ratio"))
    margin = margin[0] if isinstance(margin, list) and len(margin) == 1 else margin
    of_margin, of_percent, of_ratio = (Parameter(f"margin{e}") for e in ("", "_percent", "_ratio"))
    if percent is not None:
        if ratio is not None or not (margin is None or is_finite_number(margin)):
            raise refusal(of_percent, " goes alone, or with one number as ", of_margin)
        if margin is not None and scale != "difference":
            where = " is in the unit of the readings; leave out "
            raise refusal(of_margin, " beside ", of_percent, where, Parameter("scale"))
        return Margin(margin, percent)
    if ratio is None:
        return margin
    if margin is not None:
        raise refusal("Pass either ", of_margin, " or ", of_ratio)
    if scale != "log":
        raise refusal(of_ratio, " needs ", Setting("scale", "log"), "; else pass ", of_margin)
    ends = list(ratio) if np.iterable(ratio) else []
    if not (len(ends) == 2 and all(map(is_finite_number, ends)) and 0 < ends[0] < 1 < ends[1]):
        raise refusal(of_ratio, " needs 0 < LOW < 1 < HIGH, such as 0.8 and 1.25")
    return list(map(math.log, ends))


def load_study(data: Any, given: Keywords) -> Study:
    """Read a file or a frame as the keywords say."""
    lacking = [Parameter(name) for name in ("m1", "m2") if name not in given]
    if lacking and "difference" not in given:
        instead = "; or pass ", Setting("difference")
        raise refusal("These are required: ", joined(lacking, ", "), *instead)
    reading = {name: given[name] for name in _READING if name in given}
    if "group" in given:
        # Bands are cut from a column that is read as a covariate is.
        reading["covariates"] = [reading.pop("group")] if given.get("cuts") else []
    study = read_study(data, **reading)
    if "replicates" in given and len(study.methods) == 1:
        _require_subjects(study)
    return study


def _require_subjects(study: Study) -> None:
    if study.subject is None:
        who = ", the column that says who was measured"
        raise refusal(Parameter("replicates"), " needs ", Parameter("subject"), who)


def _of_study(study: Study, given: Keywords) -> Study:
    """Choose among the covariates of a study that was read already."""
    for name in given.keys() & set(_READING) - {"covariates", "group", "replicates"}:
        raise refusal(f"data is a Study, which has been read; pass {name}= to read_study")
    if "replicates" in given:
        _require_subjects(study)
    names, key = given.get("group", given.get("covariates")), "covariates"
    if "group" in given:
        if study.group is not None and matches(names, [str(study.group.name)]):
            return study
        names, key = [names], "group"
    elif names is None:
        return study
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in study.X]:
        found = f", which the study lacks. It has {listing(list(study.X)) or 'no covariate'}"
        raise refusal(Parameter(key), f" names {listing(unknown)}{found}")
    if len(study.methods) > 1 and METHOD not in names and key == "covariates":
        names.append(METHOD)
    inputs = study.inputs._replace(X=study.inputs.X[names], group=None)
    types = {name: study.covariate_types[name] for name in names}
    return replace(
        study, X=study.X[names], group=None, inputs=inputs, covariate_types=types, guessed=False
    )


def check_percentages(study: Study, reporting: Reporting) -> None:
    """Refuse a percentage of the time of day."""
    margin = reporting.margin
    if isinstance(margin, Margin) and margin.percent and has_clock_readings(study.X):
        remedy = "; pass minutes as ", Parameter("margin")
        raise refusal(Parameter("margin_percent"), " has no meaning for times of day", *remedy)
    check_true_zero(attached_schema(study.X), reporting.scale)


def _read_cuts(cuts: Any, study: Study) -> dict[str, Any]:
    """Give each covariate its cuts, from a dict or from entries such as "age=40,65"."""
    names, found = list(map(str, study.X.columns)), dict[str, Any]()
    if not isinstance(cuts, Mapping):
        entries = [cuts] if isinstance(cuts, str) or not np.iterable(cuts or ()) else cuts or ()
        split = [split_entry(str(entry), names) for entry in entries]
        for entry, (name, _) in zip(entries, split, strict=True):
            if name is None:
                example = Either('{"age": [40, 65]}', "age=40,65")
                wanted = Message(" takes a column and its cuts, as in ", example)
                raise refusal(Parameter("cuts"), wanted, f"; got {quote(entry)}")
        items = [(name, [each.strip() for each in values.split(",")]) for name, values in split]
    for name, values in cuts.items() if isinstance(cuts, Mapping) else items:
        name = next((names[i] for i in matches(name, names)), str(name))
        if name in found:
            raise refusal(Parameter("cuts"), f" names {quote(name)} twice; list its cuts once")
        found[name] = (
            list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        )
    return found


def _model(given: Keywords, margin: AnyMargin | None, repeated: bool) -> BaseAgreementTree:
    """Make the unfitted tree, and refuse every setting that it does not have."""
    kind = given.get("estimator", "ctreetrafo")
    check_choice("estimator", kind, tuple(ESTIMATORS))
    model = clone(given["model"]) if "model" in given else ESTIMATORS[kind]()
    chosen = {name: given[name] for name in (*_GROWTH, *_SHARED[:3]) if name in given}
    if chosen.get("limits") != "regression":  # quantile limits are for the plain analysis alone
        chosen.pop("limits", None)
    if chosen.get("replicates") == "paired":
        del chosen["replicates"]
    own = model.get_params(deep=False)
    for name in [name for name in chosen if name not in own]:
        owners = ", ".join(k for k, each in ESTIMATORS.items() if name in each().get_params())
        which = type(model).__name__ if "model" in given else Setting("estimator", kind)
        raise refusal(which, " has no ", Parameter(name), f"; that setting is for {owners}")
    if "margin" in own:
        chosen["margin"] = margin
        of_model = Reporting.read(model.scale, 0.95, 0.95, own["margin"]).margin
        if of_model is not None and not same_pairs(of_model, margin):
            raise refusal(Parameter("margin"), " contradicts the model's margin; give it once")
    model.set_params(**chosen)
    _refuse_idle_draws(model.get_params(), given, repeated)
    read_settings(model)
    return model


def _test_settings(given: Keywords, repeated: bool) -> Keywords:
    """Give those settings of `bland_altman_test` that act."""
    parameters = inspect.signature(bland_altman_test).parameters
    settings = {name: given.get(name, parameters[name].default) for name in _TEST}
    check_share("alpha", settings["alpha"])
    check_choice("correction", settings["correction"], CORRECTIONS)
    check_choice("pvalue_method", settings["pvalue_method"], PVALUE_METHODS)
    _refuse_idle_draws(settings, given, repeated)
    return acting_parameters(settings, repeated)


def _refuse_idle_draws(settings: Keywords, given: Keywords, flips: bool) -> None:
    for name in _DRAWS:
        if name in given and name not in acting_parameters(settings, flips):
            raise refusal(Parameter(name), " needs ", Setting("pvalue_method", "permutation"))
