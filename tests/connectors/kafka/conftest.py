from contextlib import closing

import pytest
from support.brokers.broker import Broker


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with closing(Broker(tmp_path_factory.mktemp("broker"))) as broker:
        yield broker


@pytest.fixture(autouse=True, params=["kafka-python", "confluent-kafka"])
def client(request, monkeypatch):
    monkeypatch.setenv("STREAMSKETCH_KAFKA_CLIENT", request.param)
