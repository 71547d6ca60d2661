"""`check --connect` and `run` against live servers, as a user runs them."""

import re
import signal
import struct
import subprocess
import sys

import pytest

from tests.command import export, welltally
from tests.connectors.live.rig import HEADER
from tests.servers import wait_until

pytestmark = pytest.mark.servers


def plc(modbus):
    return (
        f'[sources.plc]\nkind = "modbus"\nhost = "127.0.0.1"\nport = {modbus.port}\n'
        'addressing = "modicon"\nbyte_order = "ABCD"\ninterval = "0.1 s"\n'
    )


def rows(done):
    """Each tag's raw value, scaled value and status."""
    cells = [re.split(r"\s{2,}", line) for line in done.stdout.split("\n\n")[0].splitlines()[2:]]
    return {row[1]: row[3:] for row in cells}


def test_check_shows_raw_and_scaled_values_of_every_source(modbus, opcua, tmp_path):
    modbus.hold(0, struct.pack(">fI", 12.0, 4_000_000_001))
    modbus.start()
    opcua.write("checked", 21.5)
    (tmp_path / "log.csv").write_text("time,cut\n2026-03-02T00:00Z,\n2026-03-02T00:01Z,12.5\n")
    (tmp_path / "site.toml").write_text(f"""{HEADER}{plc(modbus)}
[sources.scada]
kind = "opcua"
url = "{opcua.url}"
[sources.log]
kind = "file"
path = "log.csv"
[tags]
p = {{ source = "plc", address = 40001, type = "float32", unit = "barg", signal = "4-20 mA", range = [0, 250] }}
n = {{ source = "plc", address = 40003, type = "uint32", unit = "pulses", counts = "running" }}
t = {{ source = "scada", node = "ns=2;s=checked", unit = "degC" }}
cut = {{ source = "log", unit = "%" }}
""")  # noqa: E501
    assert rows(welltally("check", tmp_path / "site.toml", "--connect")) == {
        "p": ["12", "125 barg", "good"],
        "n": ["4000000001", "4000000001 pulses", "good"],
        "t": ["21.5", "21.5 degC", "good"],
        "cut": ["12.5", "12.5 %", "good"],
    }


def test_check_says_why_a_tag_has_no_value(modbus, tmp_path):
    modbus.hold(0, struct.pack(">H", 900))
    modbus.start()
    site = tmp_path / "site.toml"
    site.write_text(f"""{HEADER}{plc(modbus)}
[tags]
high = {{ address = 40001, type = "uint16", unit = "barg", range = [0, 250] }}
typo = {{ address = 40101, type = "uint16", unit = "barg" }}
""")
    done = welltally("check", site, "--connect", status=1)
    assert rows(done)["high"][0] == "900"
    assert rows(done)["high"][1].startswith("out of range")
    assert "illegal address" in rows(done)["typo"][0]
    assert "2 of 2 tags" in done.stderr

    modbus.stop()
    assert "cannot open 127.0.0.1" in welltally("check", site, "--connect", status=1).stdout
    assert "cannot open" not in welltally("check", site).stdout


def test_check_shows_the_readings_in_all_four_byte_orders(modbus, tmp_path):
    modbus.hold(0, bytes.fromhex("00004368 00010002"))  # by IEEE 754, 232.0 is 43 68 00 00
    modbus.start()
    (tmp_path / "site.toml").write_text(f"""{HEADER}{plc(modbus)}
[tags]
dp = {{ address = 40001, type = "float32", unit = "mbar", range = [0, 600] }}
n = {{ address = 40003, type = "uint32", unit = "pulses", counts = "running" }}
""")
    done = welltally("check", tmp_path / "site.toml", "--connect", status=1)
    assert rows(done)["dp"][0].endswith("ABCD seems wrong; the readings make sense as CDAB")
    heading, dp, n = (line.split()[2:] for line in done.stdout.split("\n\n")[1].splitlines())
    assert heading == ["ABCD", "CDAB", "BADC", "DCBA"]
    assert dp[:2] == ["2.418081e-41", "232"]
    assert n == [str(count) for count in (0x00010002, 0x00020001, 0x01000200, 0x02000100)]


def test_run_meters_a_live_source_and_counts_its_absence_as_missing(modbus, tmp_path):
    modbus.hold(0, struct.pack(">f", 3600.0))
    modbus.start()
    site, data = tmp_path / "site.toml", tmp_path / "data"
    site.write_text(f"""{HEADER}{plc(modbus)}frame_length = "0.1 s"
[tags]
rate = {{ address = 40001, type = "float32", unit = "Sm3/h" }}
[runs.well]
kind = "reported"
product = "gas"
rate = "rate"
""")
    command = [sys.executable, "-m", "pipeline", "run", site, "--data", data]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: len(modbus.requests) >= 10, "the first polls")
            modbus.stop()
            assert any("cannot open" in line for line in process.stderr)
            modbus.requests.clear()
            modbus.start()
            wait_until(lambda: len(modbus.requests) >= 10, "polls after the restart")
            process.send_signal(signal.SIGTERM)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 0, said
    assert "plc: 1 times the link was lost" in said
    records = export("records", data, "--period", "calc")
    flowing, missing, gas = (
        sum(float(record[column] or 0) for record in records)
        for column in ("flow_time_s", "missing_s", "gas_sm3")
    )
    assert flowing > 0.9
    assert missing >= 0.5
    assert gas == pytest.approx(flowing, abs=0.002)  # 1 Sm3 a second; times are shown to 1 ms
