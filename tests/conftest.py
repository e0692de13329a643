from contextlib import ExitStack

import pytest
from harness import SHARED, Node


@pytest.fixture(scope="session")
def node():
    with Node() as node:
        yield node


@pytest.fixture
def api(node):
    return node.api


@pytest.fixture
def start():
    """Starts nodes that last for one test."""
    with ExitStack() as stack:
        yield lambda *flags, **options: stack.enter_context(Node(*flags, **options))


@pytest.fixture
def shared():
    if not SHARED.exists():
        pytest.skip("../shared/data is absent")
    return SHARED
