"""Client for the matrec matrix recovery service."""

from ._client import Client
from ._errors import ApiError, JobError, MatrecError, MatrecWarning
from ._job import Event, Job
from ._result import Prediction, Result

__all__ = [
    "ApiError",
    "Client",
    "Event",
    "Job",
    "JobError",
    "MatrecError",
    "MatrecWarning",
    "Prediction",
    "Result",
]
