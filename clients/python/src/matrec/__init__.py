"""Client for the matrec matrix recovery service."""

from typing import TYPE_CHECKING, Any

from ._client import Client
from ._errors import ApiError, JobError, MatrecError, MatrecWarning
from ._fill import fill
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
    "fill",
]

if TYPE_CHECKING:
    from ._imputer import Imputer as Imputer


def __getattr__(name: str) -> Any:
    """Imports `Imputer` on first use, as only it needs scikit-learn."""
    if name != "Imputer":
        raise AttributeError(f"module 'matrec' has no attribute {name!r}")
    from ._imputer import Imputer

    return Imputer
