from faust.assignor.client_assignment import CopartitionedAssignment
from faust.assignor.copartitioned_assignor import CopartitionedAssignor

from connectors.kafka.cluster import Cluster
from connectors.kafka.topics import Topics
from pipeline.worker.app import _faust_app


def test_each_worker_that_joins_gets_a_partition():
    standbys = _faust_app(Cluster(("127.0.0.1:9092",)), Topics("t"), 6).conf.table_standby_replicas
    shares = {}
    for worker in range(12):
        shares[str(worker)] = CopartitionedAssignment(topics={"t"})
        shares = CopartitionedAssignor(["t"], shares, 12, standbys).get_assignment()
        assert all(share.actives for share in shares.values())
