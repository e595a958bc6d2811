import pytest

import graphc
from tests.support import emulators
from tests.support.processes import Gate, Services


@pytest.fixture
def services(tmp_path):
    services = Services(tmp_path / "services")
    yield services
    services.close()


@pytest.fixture
def gate(services):
    return Gate(services)


@pytest.fixture
def s3(services):
    return emulators.s3(services)


@pytest.fixture(scope="session")
def dump(tmp_path_factory):
    path = tmp_path_factory.mktemp("dump") / "ratings.csv"
    graphc.generate(60_000, path)
    return path


@pytest.fixture(scope="session")
def undisturbed(dump, client):
    """The labels of `dump` at low effort."""
    return graphc.run(dump, dump.with_name("out"), effort="low", client=client).labels()
