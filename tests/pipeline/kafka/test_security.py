"""TLS and SCRAM on the real broker."""

import pytest

from tests.pipeline.kafka.sites import embedded, records, simulated
from tests.servers.kafka import PASSWORD, USER

pytestmark = pytest.mark.servers


@pytest.fixture
def secured(deployment):
    deployment.env |= {
        "WELLTALLY_KAFKA": deployment.broker.secure_address,
        "WELLTALLY_KAFKA_CA": str(deployment.broker.authority),
        "WELLTALLY_KAFKA_USER": USER,
    }
    return deployment


def test_all_three_services_log_in(secured, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    secured.env["WELLTALLY_KAFKA_PASSWORD_FILE"] = str(tmp_path / "password")
    site = simulated(tmp_path, duration="5 min")
    worker, sink = secured.worker(http=False), secured.sink(http=False)
    secured.edge(site).wait()
    expected = embedded(tmp_path, site)
    secured.drain()
    assert records(secured.data) == expected
    assert worker.listening() == sink.listening() == set()
    assert not any(PASSWORD in service.log for service in secured.services)


def test_a_wrong_password_or_certificate_ends_them(secured, tmp_path):
    secured.env["WELLTALLY_KAFKA_PASSWORD"] = "wr0ng-h0rse"
    refused = [secured.edge(simulated(tmp_path)), secured.worker(), secured.sink()]
    untrusting = secured.worker("--kafka-tls", env={"WELLTALLY_KAFKA_CA": ""})
    for service in [*refused, untrusting]:
        service.wait(status=2)
        assert ("is not trusted" if service is untrusting else "refused the login") in service.log
        assert "h0rse" not in service.log
        assert "Traceback" not in service.log
