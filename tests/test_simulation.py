import joblib
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.compose import ColumnTransformer
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from coat_sklearn import CTreeBaseline, CTreeTrafoAgreement, MOBAgreement, RankScanAgreement
from coat_sklearn.datasets import make_scenario
from coat_sklearn.simulation import Cell, run_study


def study(**options):
    unseeded = RankScanAgreement(n_resamples=39, random_state=None, max_depth=1)
    options = {"scenarios": ["null", "stump3"], "n_runs": 110, "progress": False, **options}
    return run_study([MOBAgreement(), unseeded], sample_sizes=60, **options)


@pytest.fixture(scope="module")
def serial():
    return study()


def test_results_against_a_plain_loop(serial):
    rejected, found, aris = [], [], []
    for run in range(110):
        null = make_scenario("null", 60, Cell("null", "normal", 60).seed(0, run))
        rejected.append(
            MOBAgreement().fit(*null[:2]).summary("all").loc[0, "pvalue_adjusted"] < 0.05
        )
        X, y, labels = make_scenario("stump3", 60, Cell("stump3", "normal", 60).seed(0, run))
        tree = MOBAgreement().fit(X, y)
        found.append(tree.split_tests().loc[0, "pvalue_adjusted"] < 0.05)
        aris.append(adjusted_rand_score(labels, tree.apply(X)))
    null, stump = (row for _, row in serial.query("estimator == 'MOBAgreement'").iterrows())
    wilson = stats.binomtest(sum(rejected), 110).proportion_ci(method="wilson")
    assert null.filter(like="type_i_error").tolist() == approx([np.mean(rejected), *wilson])
    interval = stats.ttest_1samp(aris, 0).confidence_interval()
    assert stump.filter(regex="^ari").tolist() == approx([np.mean(aris), *interval])
    assert stump["power"] == approx(np.mean(found))
    assert null.filter(like="first_").sum() == approx(1)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_any_backend_gives_the_same_numbers(serial, backend):
    with joblib.parallel_config(backend=backend):
        pd.testing.assert_frame_equal(study(n_jobs=2), serial, check_exact=True)


def test_studies_and_searches_run_on_dask(serial):
    distributed = pytest.importorskip("distributed")
    X, y, _ = make_scenario("stump2", 300, 0)
    search = GridSearchCV(MOBAgreement(), {"alpha": [1e-9, 0.05]}, n_jobs=2)
    expected = search.fit(X, y).cv_results_["mean_test_score"]
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(study(n_jobs=2), serial, check_exact=True)
        assert search.fit(X, y).cv_results_["mean_test_score"].tolist() == expected.tolist()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_a_cell_does_not_depend_on_the_others_but_on_the_seed(serial):
    alone = study(scenarios="stump3")
    assert alone["ari"].tolist() == serial["ari"].tolist()[2:]
    assert study(scenarios="stump3", random_state=1)["ari"].tolist() != alone["ari"].tolist()


def test_pipelines_subjects_and_progress(capsys):
    tree = CTreeTrafoAgreement(replicates="unpaired")
    found = run_study(tree, ["repeated_null_unbalanced", "repeated_within"], 80, n_runs=100)
    assert found.loc[0, "type_i_error"] < 0.12 < found.loc[1, "power"]
    assert "100%" in capsys.readouterr().err
    models = {"bare": CTreeBaseline(), "scaled": make_pipeline(StandardScaler(), CTreeBaseline())}
    bare, scaled = run_study(models, "stump1", 400, n_runs=20, progress=False)["ari"]
    assert bare == scaled > 0


@pytest.mark.parametrize(
    "options",
    [{"scenarios": "stump9"}, {"noises": ["cauchy"]}, {"n_runs": 0}, {"confidence": 95}],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        study(**options)


@pytest.mark.parametrize("scenario", ["stump3", "repeated_bias"])
def test_a_pipeline_may_reorder_the_columns(scenario):
    reorder = ColumnTransformer([("first", StandardScaler(), ["x3"])], remainder="passthrough")
    models = {"bare": MOBAgreement(), "reordered": make_pipeline(reorder, MOBAgreement())}
    bare, reordered = run_study(models, scenario, 300, n_runs=5, progress=False)["power"]
    assert bare == reordered > 0
