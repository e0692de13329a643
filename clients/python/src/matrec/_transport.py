"""HTTP with retries. Every request that the client makes is safe to repeat."""

import math
import random
import time
from collections.abc import Callable
from typing import Any

import httpx

from ._errors import ApiError, MatrecError

TRANSIENT_STATUSES = {429, 502, 503, 504}


def refusal(response: httpx.Response) -> ApiError:
    response.read()
    try:
        problem = response.json()
        return ApiError(problem["detail"], problem["code"], problem.get("field"), response.status_code)
    except (ValueError, KeyError, TypeError):
        detail = f"The server answered {response.status_code}: {response.text[:200]}"
        return ApiError(detail, "http_error", status=response.status_code)


class Backoff:
    """Sleeps for longer after each failure, and raises the last when the retries are used up."""

    def __init__(self, retries: int, time_left: Callable[[], float] = lambda: math.inf) -> None:
        self.retries = retries
        self.time_left = time_left
        self.failures = 0

    def after_response(self, response: httpx.Response) -> None:
        error = refusal(response)
        if error.status not in TRANSIENT_STATUSES:
            raise error
        asked = response.headers.get("retry-after", "")
        self.pause(error, float(asked) if asked.isdigit() else 0.0)

    def after_break(self, url: httpx.URL, cause: object) -> None:
        self.pause(MatrecError(f"Cannot reach {url}: {cause}"), 0.0)

    def pause(self, error: MatrecError, at_least: float) -> None:
        self.failures += 1
        if self.failures > self.retries:
            raise error
        pause = max(at_least, min(0.1 * 2**self.failures, 10.0) * random.uniform(0.5, 1.0))
        time.sleep(min(pause, self.time_left()))


class Transport:
    def __init__(self, url: str, api_key: str | None, retries: int) -> None:
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        # Reading a large upload can take the server minutes, so only connecting is timed.
        self.http = httpx.Client(base_url=url, headers=headers, timeout=httpx.Timeout(None, connect=10.0))
        self.retries = retries

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        backoff = Backoff(self.retries)
        while True:
            try:
                response = self.http.request(method, path, **options)
            except httpx.TransportError as error:
                backoff.after_break(self.http.base_url, error)
                continue
            if response.is_success:
                return response
            backoff.after_response(response)
