"""The entry point."""

import functools
import os
import uuid
from contextlib import ExitStack
from typing import Any

from . import _encoding, _frames, _private
from ._errors import ApiError
from ._job import Job
from ._result import Result
from ._transport import Transport


class Client:
    """A connection to one matrec service. With no `url`, that is one on 127.0.0.1:8080, or else a private one.

    Data may be NumPy arrays (NaN is a gap), masked arrays, nested lists, SciPy sparse matrices,
    pandas or polars frames, or paths. Keyword arguments are the API's fields; None leaves one out.
    `progress` shows a bar while waiting: always, never, or by default only on a terminal.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retries: int = 8,
        progress: bool | None = None,
    ) -> None:
        self._transport = Transport(url, api_key, retries)
        self._progress = progress

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.http.close()

    def submit(self, problem: str, *, idempotency_key: str | None = None, **fields: Any) -> Job:
        """Queues a job, and returns without waiting for it."""
        headers = {"Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        job = self._post(f"/v1/solve/{problem}", fields, headers)
        observed = fields.get("observed")
        return Job(self._transport, job["id"], self._progress, observed if _frames.is_frame(observed) else None)

    def inspect(self, problem: str, **fields: Any) -> dict[str, Any]:
        """How each data field would be read, with a table's columns and first rows. No job is made."""
        return dict(self._post(f"/v1/inspect/{problem}", fields, {})["inputs"])

    def _post(self, path: str, fields: dict[str, Any], headers: dict[str, str]) -> Any:
        given = {name: x.id if isinstance(x, Job | Result) else x for name, x in fields.items() if x is not None}
        settings = {name: x for name, x in given.items() if _encoding.is_setting(name, x)}
        data = {name: value for name, value in given.items() if name not in settings}
        try:
            with ExitStack() as stack:
                files = {name: (name, _encoding.as_file(name, x, settings, stack)) for name, x in data.items()}
                parts = {**{name: (None, _encoding.setting_text(name, x)) for name, x in settings.items()}, **files}
                return self._transport.request("POST", path, files=parts, headers=headers).json()
        except ApiError as error:
            # A frame that could as well be a list of entries is a table.
            is_open = (error.code, error.field) == ("ambiguous_file", "layout") and "layout" not in given
            if not (is_open and _frames.is_frame(given.get("observed"))):
                raise
        return self._post(path, {**fields, "layout": "table"}, headers)

    def job(self, id: str) -> Job:
        """A handle on a job that was submitted earlier."""
        return Job(self._transport, id, self._progress, None)

    def completion(self, observed: Any = None, **settings: Any) -> Result:
        """Fills the gaps in a table. A sparse matrix's stored entries are the known ones."""
        return self._solve("completion", observed=observed, **settings)

    def psd(self, vectors: Any = None, values: Any = None, **settings: Any) -> Result:
        """Recovers a low-rank PSD matrix from `values[k] ≈ vᴴ X v`, in spite of outliers.

        In place of `vectors`, give `masks`, `probe` with `probe_positions`, or `bases`, whose `values` may
        be a list of dictionaries of counts by outcome. For a sensor
        array, give only `snapshots` or `covariance`, and perhaps `sensor_positions`.
        """
        return self._solve("psd", vectors=vectors, values=values, **settings)

    def sensing(self, vectors: Any = None, values: Any = None, **settings: Any) -> Result:
        """Finds a symmetric matrix of any rank that matches `values[k] ≈ vᴴ X v`."""
        return self._solve("sensing", vectors=vectors, values=values, **settings)

    def sketch(self, a: Any = None, y: Any = None, b: Any = None, **settings: Any) -> Result:
        """Recovers X from one or several sketches `y = a X bᵀ`."""
        return self._solve("sketch", a=a, y=y, b=b, **settings)

    def sqrt(self, matrix: Any = None, **settings: Any) -> Result:
        """Takes the PSD square root of a matrix or a stack, or with `inverse=True` its inverse."""
        return self._solve("sqrt", matrix=matrix, **settings)

    def _solve(self, problem: str, **fields: Any) -> Result:
        job = self.submit(problem, **fields)
        try:
            return job.wait()
        except KeyboardInterrupt:
            # The caller never saw the job, so no one else could stop it.
            job.cancel()
            raise


@functools.lru_cache(maxsize=16)
def _shared(url: str | None, api_key: str | None, _process: int) -> Client:
    return Client(url, api_key)


def shared(url: str | None, api_key: str | None) -> Client:
    """A client that keeps its connection from one call to the next. A fork gets its own."""
    client = _shared(url, api_key, os.getpid())
    if url is None and _private.has_ended(str(client._transport.http.base_url)):
        _shared.cache_clear()
        return _shared(url, api_key, os.getpid())
    return client
