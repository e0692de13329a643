"""Frames of any column types, and the scikit-learn transformer."""

import pickle

import matrec
import numpy as np
import pytest

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::matrec.MatrecWarning")

RNG = np.random.default_rng(0)
TRUTH = RNG.standard_normal((120, 2)) @ RNG.standard_normal((2, 8))
GAPPY = np.where((np.arange(120)[:, None] + np.arange(8)) % 9 == 0, np.nan, TRUTH)
NUMBERS = [f"x{k}" for k in range(8)]


def mixed():
    frame = pd.DataFrame(GAPPY, columns=NUMBERS)
    frame.insert(0, "name", [f"# {k}" for k in range(120)])
    frame.insert(3, "kind", pd.Categorical(RNG.choice(["a", "b, c", None], 120)))
    return frame.assign(when=pd.date_range("2024-01-01", periods=120, tz="UTC"), tags=[[1, 2]] * 120)


@pytest.mark.parametrize("has_pyarrow", [True, False])
def test_pandas_frames_keep_their_other_columns(client, has_pyarrow, monkeypatch):
    if not has_pyarrow:
        monkeypatch.setattr("matrec._frames.find_spec", lambda _: None)
    for frame in [mixed(), mixed().set_index(["name", "when"]).astype({"x1": "Float64", "x2": object})]:
        filled = client.completion(frame).frame()
        pd.testing.assert_frame_equal(filled.drop(columns=NUMBERS), frame.drop(columns=NUMBERS))
        np.testing.assert_allclose(filled[NUMBERS], TRUTH, atol=1e-6)


def test_polars_frames_come_back_as_polars(client):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(mixed()).with_columns(large=pl.col("x0") > 0)
    filled = client.completion(frame).frame()
    assert filled.schema == frame.schema and filled.drop(*NUMBERS, "large").equals(frame.drop(*NUMBERS, "large"))
    assert filled["large"].null_count() == 0 and abs(filled[NUMBERS].to_numpy() - TRUTH).mean() < 0.02


def test_frames_of_three_whole_columns_are_tables(client):
    frame = pd.DataFrame([[1, 1, 4], [1, 2, 5], [2, 1, 3], [2, 2, None]], columns=["a", "b", "b"])
    assert client.completion(frame).frame().columns.equals(frame.columns)


def test_the_imputer_clones_pickles_and_works_in_a_pipeline(node):
    pytest.importorskip("sklearn")
    from sklearn.base import clone
    from sklearn.linear_model import LinearRegression
    from sklearn.pipeline import make_pipeline

    target = TRUTH.sum(axis=1)
    pipeline = clone(make_pipeline(matrec.Imputer(node.url, seed=1), LinearRegression()))
    pipeline.set_params(imputer__rank=2).fit(GAPPY[:90], target[:90])
    assert pipeline[0].report_["settings"]["seed"] == 1
    restored = pickle.loads(pickle.dumps(pipeline))
    np.testing.assert_allclose(restored.predict(GAPPY[90:]), target[90:], atol=1e-4)
    assert np.isnan(GAPPY[90:]).any() and np.isfinite(restored[0].transform(np.full((1, 8), np.nan))).all()

    frame = mixed()
    filled = matrec.Imputer(node.url).set_output(transform="pandas").fit(frame[:90]).transform(frame[90:])
    assert filled["kind"].equals(frame["kind"][90:])
    np.testing.assert_allclose(filled[NUMBERS], TRUTH[90:], atol=1e-4)


def test_a_plan_is_edited_and_sent_back(client, tmp_path):
    frame = pd.DataFrame(GAPPY, columns=NUMBERS)
    plan = client.completion(frame).plan
    plan["columns"]["x0"] = {"gaps": "constant", "value": np.float64(7)}
    (tmp_path / "plan.json").write_text('{"columns": {"x0": {"gaps": "constant", "value": 7}}}')
    for given in [plan, tmp_path / "plan.json"]:
        filled = client.completion(frame, plan=given).table()
        assert filled["x0"].equals(frame["x0"].fillna(7)) and np.allclose(filled[NUMBERS[1:]], TRUTH[:, 1:], atol=1e-5)
