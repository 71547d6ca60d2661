from pathlib import Path

import pytest

from connectors.site_files import load_site_file
from metering.errors import InputError
from tests.connectors.live.rig import plan_of

EXAMPLES = Path(__file__).parents[3] / "examples" / "connectors"
MODBUS = 'kind = "modbus"\nhost = "127.0.0.1"\n'
MODICON, ENRON = f'{MODBUS}addressing = "modicon"\n', f'{MODBUS}addressing = "enron"\n'
OPCUA = 'kind = "opcua"\nurl = "opc.tcp://127.0.0.1:4840"\n'
MQTT = 'kind = "mqtt"\nhost = "127.0.0.1"\n'
MBAR, PER_SAMPLE = 'unit = "mbar"', 'unit = "pulses", counts = "per-sample"'


@pytest.mark.parametrize(
    ("source", "tag", "message"),
    [
        (MODBUS, MBAR, "sources.field.addressing: missing"),
        ('kind = "modbus"\naddressing = "enron"', MBAR, "either `host`"),
        (MODICON + "baud_rate = 9600", MBAR, "goes with `serial_port`"),
        (MODICON, f"{MBAR}, address = 40001", "tags.a: say what it holds"),
        (MODICON, f'{MBAR}, address = 40001, type = "float32"', "tags.a: .* needs `byte_order`"),
        (MODICON, f'{MBAR}, address = 40000, type = "int16"', "not a modicon address"),
        (MODICON, f'{MBAR}, address = 100, type = "int16"', "coil table"),
        (MODICON, f'{MBAR}, address = 20001, type = "int16"', "not a Modicon number"),
        (MODICON, f'{PER_SAMPLE}, address = 40001, type = "int16"', "running counter"),
        (ENRON + 'interval = "2 min"', f"{MBAR}, address = 7001", "stale between polls"),
        (ENRON, f"{MBAR}, address = 701", "history"),
        (ENRON, f"{MBAR}, address = 5001", "int32 or uint32"),
        (OPCUA, f'{MBAR}, node = "Gas.DP"', "tags.a.node: .* not a node id"),
        (OPCUA, f'{PER_SAMPLE}, node = "i=1"', "running counter"),
        (OPCUA + 'security = "Basic256Sha256"', MBAR, "needs `certificate`"),
        (MQTT, MBAR, "tags.a: give a `topic`"),
        (MQTT, f'{MBAR}, topic = "rig/#"', "wildcards"),
        (MQTT, f'{PER_SAMPLE}, topic = "rig"', "`time_field`"),
        (MQTT + 'ca_certificate = "ca.pem"', MBAR, "tls = true"),
        ('kind = "mqtt"', MBAR, "sources.field.host: missing"),
    ],
    ids=range(20),
)
def test_a_mistake_is_named(source, tag, message):
    with pytest.raises(InputError, match=message):
        plan_of(source, f"a = {{ {tag} }}")


@pytest.mark.parametrize(
    "source",
    [
        MQTT + 'username = "me"\npassword = "pony"',
        MQTT + 'username = "me"\npassword_variable = "pony"',
        'kind = "mqtt"\nhost = "me:pony@127.0.0.1"',
        'kind = "opcua"\nurl = "opc.tcp://me:pony@127.0.0.1:4840"',
    ],
    ids=range(4),
)
def test_a_password_in_the_site_file_is_refused_and_not_quoted(source):
    with pytest.raises(InputError) as refusal:
        plan_of(source, "")
    assert "pony" not in str(refusal.value)


@pytest.mark.parametrize("name", ["modbus", "modbus-enron", "opcua", "mqtt", "sparkplug"])
def test_the_examples_are_valid(name):
    (plan,) = load_site_file(EXAMPLES / f"{name}.toml").sources.values()
    assert name.startswith(plan.settings.kind)
