import matrec
import pytest
from harness import Node


@pytest.fixture(scope="session")
def node():
    with Node() as node:
        yield node


@pytest.fixture(scope="session")
def client(node):
    with matrec.Client(node.url) as client:
        yield client
