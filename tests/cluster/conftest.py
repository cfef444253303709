import contextlib

import pytest


@pytest.fixture(scope="session")
def clusters(tmp_path_factory):
    """P1 has two workers and P2 has one, of two threads each."""
    from tests.cluster.clusters import Cluster

    with contextlib.ExitStack() as stack:
        made = {
            role: stack.enter_context(Cluster(tmp_path_factory.mktemp(role), workers))
            for role, workers in (("p1", 2), ("p2", 1))
        }
        for cluster in made.values():
            cluster.connect()
        yield made


@pytest.fixture
def job(stage, clusters):
    from tests.cluster.clusters import Job

    return Job(stage, clusters)
