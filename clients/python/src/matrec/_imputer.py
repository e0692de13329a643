"""Completion as a scikit-learn transformer."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from . import _frames
from ._client import Client

# Keeps each request well within the server's limits.
CELLS_AT_A_TIME = 200_000


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the gaps in numeric columns. A frame's other columns pass through.

    Keyword arguments are completion's settings. The fitted model stays on the server as the job
    `job_id_`, so a pickled imputer works for as long as that job is kept. The pickle holds `api_key`.
    """

    def __init__(self, url: str = "http://127.0.0.1:8080", api_key: str | None = None, **settings: Any) -> None:
        self.url = url
        self.api_key = api_key
        self._settings = settings

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {"url": self.url, "api_key": self.api_key, **self._settings}

    def set_params(self, **params: Any) -> "Imputer":
        self.url, self.api_key = params.pop("url", self.url), params.pop("api_key", self.api_key)
        self._settings = {**self._settings, **params}
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _numbers(self, X: Any, *, reset: bool) -> NDArray[np.float64]:
        if not _frames.is_frame(X):
            X = check_array(X, dtype=float, ensure_all_finite="allow-nan")
        validate_data(self, X, reset=reset, skip_check_array=True)
        if reset:
            self._positions = _frames.numeric_positions(X) if _frames.is_frame(X) else list(range(X.shape[1]))
            if not self._positions:
                raise ValueError("X has no numeric column to fill.")
        return _frames.numbers(X, self._positions) if _frames.is_frame(X) else X[:, self._positions]

    def _output(self, X: Any, filled: NDArray[np.float64]) -> Any:
        if len(self._positions) == self.n_features_in_:
            return filled
        return _frames.with_values(X, self._positions, filled, only_gaps=True)

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        # New rows have no neighbours, so by default the fitted ones are not filled from theirs either.
        defaults = {"ordered": "none", "symmetric": False} if "algorithm" not in self._settings else {}
        with Client(self.url, self.api_key) as client:
            result = client.completion(self._numbers(X, reset=True), **{**defaults, **self._settings})
            self.job_id_, self.report_, self._means = result.id, result.report, result["filled"].mean(axis=0)
            return self._output(X, result["filled"])

    def transform(self, X: Any) -> Any:
        check_is_fitted(self, "job_id_")
        values = self._numbers(X, reset=False)
        values[np.isnan(values).all(axis=1)] = self._means
        gappy = np.flatnonzero(np.isnan(values).any(axis=1))
        step = max(1, CELLS_AT_A_TIME // values.shape[1])
        with Client(self.url, self.api_key, progress=False) as client:
            for start in range(0, len(gappy), step):
                rows = gappy[start : start + step]
                np.save(file := io.BytesIO(), values[rows])
                path = f"/v1/jobs/{self.job_id_}/fill"
                filled = client._transport.request("POST", path, files={"observed": file.getvalue()})
                values[rows] = np.loadtxt(io.StringIO(filled.text), delimiter=",", ndmin=2)
        return self._output(X, values)
