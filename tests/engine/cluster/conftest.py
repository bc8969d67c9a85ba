import pytest
from support.clusters import churned_groups, two_workers


@pytest.fixture(scope="module")
def client():
    with two_workers() as client:
        yield client


@pytest.fixture(scope="module")
def frame():
    return churned_groups()
