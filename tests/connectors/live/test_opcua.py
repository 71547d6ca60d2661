import logging
import time

import pytest

from connectors.sources.opcua import source as opcua_source
from connectors.sources.opcua.values import OVERFLOWED
from metering.errors import InputError
from metering.frames import Quality
from metering.times import DAY, SECOND
from tests.servers.certificates import self_signed
from tests.servers.opcua import NAMESPACE, PASSWORD, USER

pytestmark = pytest.mark.servers

# Status codes of OPC 10000-4.
GOOD_LOCAL_OVERRIDE, UNCERTAIN_SENSOR, BAD_SENSOR, OVERFLOW = (
    0x960000,
    0x40930000,
    0x808C0000,
    0x480,
)


def now():
    return time.time_ns() // 1000


def settings(opcua, more=""):
    return f'kind = "opcua"\nurl = "{opcua.url}"\ninterval = "50 ms"\n{more}'


def tag(name, node=None):
    return f'{name} = {{ unit = "mbar", node = "{node or f"ns=2;s={name}"}" }}\n'


def test_source_time_stamps_and_status(opcua, tap):
    opcua.write("dp", 1.0, now() - DAY)
    source = tap(settings(opcua, 'lateness = "10 min"'), tag("dp"))
    source.wait_for("dp", 1.0)
    start = now() - 60 * SECOND
    statuses = [0, GOOD_LOCAL_OVERRIDE, UNCERTAIN_SENSOR, BAD_SENSOR, OVERFLOW]
    for step, status in enumerate(statuses):
        opcua.write("dp", 2.0 + step, start + step, status)
    source.wait_for("dp", 6.0)
    assert [sample for sample in source.of("dp") if sample[0] >= start] == [
        (start, 2.0, Quality.GOOD),
        (start + 1, 3.0, Quality.SUBSTITUTED),
        (start + 2, 4.0, Quality.UNCERTAIN),
        (start + 3, None, Quality.BAD),
        (start + 4, 6.0, Quality.GOOD),
    ]
    assert f"field: 1 {OVERFLOWED}" in source.source.summary()

    before = now()
    opcua.write("dp", 7.0, time=None)
    source.wait_for("dp", 7.0)
    assert before <= source.of("dp")[-1][0] <= now()
    assert not source.late


def test_a_burst_of_changes_loses_none(opcua, tap):
    opcua.write("burst", 0.0, now())
    source = tap(settings(opcua, 'lateness = "10 min"'), tag("burst"))
    source.wait_for("burst", 0.0)
    start = now()
    for step in range(1, 1201):
        opcua.write("burst", float(step), start + step)
    source.wait_for("burst", 1200.0)
    assert source.values("burst") == list(range(1201))


def test_wrong_nodes_are_named_and_tried_again_and_the_rest_is_read(opcua, tap, monkeypatch):
    monkeypatch.setattr(opcua_source, "RETRY_NODES_SECONDS", 0.1)
    opcua.write("level", 3.0, now())
    opcua.write("word", "open", now())
    tags = tag("a", f"nsu={NAMESPACE};s=level") + tag("twin", "ns=2;s=level") + tag("word")
    source = tap(settings(opcua), tags + tag("typo") + tag("elsewhere", "nsu=urn:none;i=1"))
    source.wait(lambda: len({sample[0] for sample in source.samples}) == 5)
    assert [source.values(name)[0] for name in ("a", "twin", "word", "typo")] == [3, 3, None, None]
    assert source.source.problem("typo") == "ns=2;s=typo: BadNodeIdUnknown"
    assert source.source.problem("word") == "its value is not a number"
    assert "no namespace urn:none" in source.source.problem("elsewhere")
    opcua.write("typo", 8.0, now())
    source.wait_for("typo", 8.0)


def test_silence_is_steady_until_the_server_goes_and_again_when_it_is_back(opcua, tap):
    opcua.write("steady", 5.0, now() - DAY)
    source = tap(settings(opcua, 'lateness = "0.2 s"\nstale_after = "1 s"'), tag("steady"))
    source.wait(lambda: source.values("steady").count(5.0) >= 3)

    opcua.stop()
    source.wait_for("steady", None)
    assert not source.source.health().connected
    lost_at = source.of("steady")[-1][0]
    source.wait(lambda: source.until > lost_at + SECOND)
    assert source.values("steady")[-1] is None

    restarted_at = source.until
    opcua.start()
    source.wait_for("steady", 5.0)
    back = [at for at, _, _ in source.of("steady") if at > lost_at]
    assert min(back) >= restarted_at
    assert not source.late


def secure(opcua, server_certificate=None, policy="Basic256Sha256"):
    return settings(
        opcua,
        f'security = "{policy}"\ncertificate = "edge.pem"\nprivate_key = "edge-key.pem"\n'
        f'server_certificate = "{server_certificate or opcua.certificate}"\n'
        f'username = "{USER}"\npassword_variable = "WELLTALLY_TEST_PASSWORD"\n',
    )


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_certificates_and_a_password(opcua, tap, tmp_path, monkeypatch, policy):
    self_signed(tmp_path, "edge", password="key phrase")
    monkeypatch.setenv("WELLTALLY_TEST_PASSWORD", PASSWORD)
    monkeypatch.setenv("WELLTALLY_TEST_KEY", "key phrase")
    opcua.write("secured", 4.0, now())
    locked = secure(opcua, policy=policy)
    with pytest.raises(InputError, match=r"private_key: .* needs the right password"):
        tap(locked, tag("secured"))
    source = tap(locked + 'key_password_variable = "WELLTALLY_TEST_KEY"', tag("secured"))
    source.wait_for("secured", 4.0)


def test_a_wrong_password_is_named_but_not_shown(opcua, tap, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    self_signed(tmp_path, "edge")
    monkeypatch.setenv("WELLTALLY_TEST_PASSWORD", "wrong pony")
    source = tap(secure(opcua), tag("secured"))
    source.wait_for_trouble("check `username` and the password")
    assert "pony" not in f"{source.source.health()} {source.source.summary()} {caplog.text}"


def test_a_server_with_another_certificate_is_not_trusted(opcua, tap, tmp_path, monkeypatch):
    self_signed(tmp_path, "edge")
    self_signed(tmp_path, "other")
    monkeypatch.setenv("WELLTALLY_TEST_PASSWORD", PASSWORD)
    opcua.write("secured", 4.0, now())
    source = tap(secure(opcua, "other.pem") + 'timeout = "1 s"', tag("secured"))
    source.wait_for_trouble("certificate")
    source.wait_for("secured", None)
    assert source.values("secured") == [None]
