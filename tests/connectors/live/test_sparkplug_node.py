"""The rules of Sparkplug 3.0, chapters 5 and 6, without a broker. Times are seconds from START."""

import gzip
import random
import zlib

import pytest

from connectors.sources.live_buffer import SampleBuffer
from connectors.sources.mqtt.broker import MAX_PAYLOAD_BYTES, PayloadError
from connectors.sources.mqtt.sparkplug_node import GAPS, OUT_OF_TURN, EdgeNode
from connectors.sources.mqtt.sparkplug_payload import MAX_METRICS, decode, rebirth_request
from connectors.sources.source_clocks import SourceClocks
from metering.frames import Quality
from metering.times import SECOND
from tests.connectors.live.rig import START, plan_of
from tests.connectors.live.sparkplug import INT16, envelope, metric, payload

# Both were encoded by the protobuf classes that pysparkplug 0.6.1 generates from the schema.
FOREIGN_PAYLOAD = bytes.fromhex(
    "0880f0e0deca3312140a02647010011898e8e0deca3320096500004841120c0a026938200150e9ffffff0f120b0a"
    "03693136200250e9ff0312120a03693634200458e9ffffffffffffffff01120d0a0375333220075880d0acf30e12"
    "120a036f6c64200a2801699a9999999999b93f120a0a046e756c6c200a3801120a0a026f6e200b3001700112240a"
    "057374616c65200a4a100a075175616c6974791205080318f40369000000000000f03f121f0a0375647420139201"
    "15120e0a0170200a6900000000000000402201542800120a0a0154201392010228011807220178"
)
FOREIGN_REBIRTH = bytes.fromhex(
    "0880f0e0deca3312210a144e6f646520436f6e74726f6c2f526562697274681880f0e0deca33200b7001"
)
TAGS = """
p = { unit = "barg" }
t = { unit = "degC", device = "gas", metric = "Line/T" }
count = { unit = "pulses", counts = "running" }
"""


def at(seconds):
    return START + seconds * SECOND


class Host:
    def __init__(self):
        plan = plan_of('kind = "sparkplug"\nhost = "127.0.0.1"\ngroup = "g"\nnode = "n"', TAGS)
        tags = {name: [timeline.first] for name, timeline in plan.site.tags.items()}
        self.buffer = SampleBuffer(tags, 5 * SECOND, START)
        self.node = EdgeNode(plan, self.buffer, SourceClocks(5 * SECOND, self.buffer.faults))
        self.samples = []

    def get(self, second, kind, seq, *metrics, stamped=None):
        device = "gas" if kind.startswith("D") else None
        content = payload(seq, *metrics, time=at(second if stamped is None else stamped))
        self.node.receive(kind, device, decode(content), at(second))

    def births(self, second=0, seq=0, number=1):
        born = metric("bdSeq", number), metric("p", 10.0, alias=0), metric("count", 100, alias=3)
        self.get(second, "NBIRTH", seq, *born)
        self.get(second, "DBIRTH", (seq + 1) % 256, metric("Line/T", 20, alias=2, datatype=INT16))

    def of(self, tag, second):
        """Time and value so far; an uncertain value is in a list, a bad one None."""
        self.node.broker_alive(at(second))
        self.samples += self.buffer.take(at(second))[0]
        return [
            ((time - START) // SECOND, [value, [value], None][quality])
            for name, time, value, quality in self.samples
            if name == tag
        ]


@pytest.fixture
def host():
    return Host()


def test_another_implementations_bytes():
    decoded = decode(FOREIGN_PAYLOAD)
    metrics = {each.name: each for each in decoded.metrics}
    assert decoded.seq == 7
    assert {name: each.value(each.datatype) for name, each in metrics.items()} == {
        **{"dp": 12.5, "i8": -23, "i16": -23, "i64": -23, "u32": 4_000_000_000, "old": 0.1},
        **{"null": None, "on": True, "stale": 1, "udt": None},
    }
    assert (metrics["dp"].alias, metrics["dp"].time, metrics["i8"].time) == (1, at(-1), START)
    assert metrics["old"].historical
    assert metrics["on"].transient
    assert metrics["stale"].quality == Quality.BAD
    assert [(member.name, member.raw) for member in metrics["udt"].members] == [("p", 2)]
    assert rebirth_request(START) == FOREIGN_REBIRTH


def test_bare_deflate_and_a_sequence_number_on_the_envelope_alone():
    decoded = decode(envelope(zlib.compress(payload(None, metric("p", 1.5)), wbits=-15), seq=4))
    assert (decoded.seq, decoded.metrics[0].raw) == (4, 1.5)


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (envelope(gzip.compress(bytes(MAX_PAYLOAD_BYTES + 1)), "gzip"), "4,000,000 bytes when unp"),
        (envelope(zlib.compress(FOREIGN_PAYLOAD)[:-2]), "damaged"),
        (envelope(2 * gzip.compress(FOREIGN_PAYLOAD), "GZIP"), "damaged"),
        (envelope(zlib.compress(FOREIGN_PAYLOAD), "LZ4"), "neither DEFLATE nor GZIP"),
        (envelope(zlib.compress(envelope(zlib.compress(FOREIGN_PAYLOAD)))), "compressed twice"),
        (envelope(zlib.compress(b"\x12\x00" * (MAX_METRICS + 1))), "more than 200,000 metrics"),
    ],
    ids=range(6),
)
def test_compressed_payloads_that_are_refused(content, why):
    with pytest.raises(PayloadError, match=why):
        decode(content)


def test_a_value_that_comes_only_in_the_birth_holds(host):
    host.births()
    assert host.of("t", 70) == [(0, 20), (30, 20), (60, 20)]


def test_aliases_take_their_type_from_the_birth_and_are_rebuilt_at_the_next(host):
    host.births()
    host.get(1, "DDATA", 2, metric(2, 0xFFFFFFE9))
    host.get(2, "NBIRTH", 0, metric("p", 11.0, alias=2), metric("other", 0.0, alias=0))
    host.get(2, "DBIRTH", 1, metric("Line/T", 21.0, alias=5))
    host.get(3, "NDATA", 2, metric(2, 12.0), metric(0, 99.0))
    assert host.of("t", 9) == [(0, 20), (1, -23), (2, 21)]
    assert host.of("p", 9) == [(0, 10), (2, 11), (3, 12)]
    assert "the birth has no metric 'count'" in host.buffer.problems["count"]


def test_the_sequence_starts_anywhere_wraps_and_is_put_in_order(host):
    host.births(seq=254)
    host.get(2, "NDATA", 1, metric(0, 12.0))
    host.get(2, "NDATA", 0, metric(0, 11.0, at(1)))
    host.get(2, "NDATA", 1, metric(0, 12.0))
    assert host.of("p", 9) == [(0, 10), (1, 11), (2, 12)]
    assert not host.buffer.notes
    assert not host.node.needs_birth


def test_after_a_gap_held_values_are_uncertain_until_they_are_heard_again(host):
    host.births()
    host.of("p", 10)
    host.get(10, "NDATA", 3, metric(0, 12.0))
    assert not host.node.needs_birth
    assert host.of("p", 12) == [(0, 10), (10, 12)]
    assert host.node.needs_birth
    assert host.buffer.notes == {GAPS: 1}
    host.get(20, "DDATA", 4, metric(2, 22))
    assert host.of("t", 30) == [(0, 20), (5, [20]), (20, 22)]


def test_an_unknown_alias_calls_for_a_birth(host):
    host.births()
    host.get(1, "NDATA", 2, metric(77, 1.0))
    assert host.node.needs_birth


def test_only_the_death_of_this_birth_counts(host):
    host.births(number=2)
    host.get(1, "NDEATH", None, metric("bdSeq", 1))
    assert host.of("p", 2) == [(0, 10)]
    host.get(3, "NDEATH", None, metric("bdSeq", 2))
    assert host.of("p", 200) == [(0, 10), (3, None)]
    assert host.of("t", 200) == [(0, 20), (3, None)]


@pytest.mark.parametrize(
    ("kind", "stamped", "ends"),
    [("DDEATH", 7, 7), ("DDEATH", 99, 10), ("NDEATH", 7, 7), ("NDEATH", -1, 10)],
    ids=["device", "never ahead", "farewell", "will"],
)
def test_a_death_counts_from_its_own_time(host, kind, stamped, ends):
    host.births()
    host.get(10, kind, 2, metric("bdSeq", 1), stamped=stamped)
    assert host.of("t", 200) == [(0, 20), (ends, None)]


def test_a_copy_or_a_straggler_does_not_replace_a_newer_value(host):
    host.births()
    host.get(1, "NDATA", 2, metric(0, 11.0))
    host.get(3, "NDATA", 4, metric(0, 13.0))
    host.of("p", 6)
    host.get(7, "NDATA", 2, metric(0, 11.0), stamped=1)
    host.get(7, "NDATA", 3, metric(0, 12.0), stamped=2)
    assert host.of("p", 15) == [(0, 10), (1, 11), (3, 13)]
    assert host.buffer.notes == {GAPS: 1, OUT_OF_TURN: 1}


def test_a_copy_of_its_birth_does_not_revive_a_dead_node(host):
    host.get(0, "NBIRTH", 0, metric("p", 10.0))
    host.get(1, "NDEATH", None)
    host.get(2, "NBIRTH", 0, metric("p", 10.0), stamped=0)
    assert host.of("p", 200) == [(0, 10), (1, None)]


def test_a_device_dies_alone_or_is_left_out_of_a_rebirth(host):
    host.births()
    host.get(1, "DDEATH", 2)
    assert host.of("p", 2) == [(0, 10)]
    host.births(second=3)
    host.get(4, "NBIRTH", 0, metric("p", 10.0))
    assert host.of("t", 200) == [(0, 20), (1, None), (3, 20), (4, None)]


def test_history_keeps_its_own_times_and_is_never_the_current_value(host):
    host.births()
    history = [
        metric(0, value, at(time), historical=True) for time, value in [(-9, 2.0), (-99, 1.0)]
    ]
    host.get(1, "NDATA", 2, *history)
    assert host.of("p", 40) == [(0, 10), (-9, 2), (-99, 1), (30, 10)]


def test_a_counter_is_repeated_only_as_far_as_the_node_itself_was_heard(host):
    host.births()
    host.get(40, "NDATA", 2, metric(0, 11.0))
    assert host.of("count", 200) == [(0, 100), (30, 100)]


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"quality": 192}, 1),
        ({"quality": 0}, None),
        ({"quality": 500}, None),
        ({"transient": 1}, None),
    ],
)
def test_quality_and_transient_values(host, options, value):
    host.births()
    host.get(1, "NDATA", 2, metric(0, 1.0, **options))
    host.get(2, "NDATA", 3, metric(3, None))
    assert host.of("p", 9)[-1] == (1, value)
    assert host.of("count", 9)[-1] == (2, None)


def test_a_templates_members_go_by_their_path(host):
    host.get(0, "NBIRTH", 0)
    host.get(0, "DBIRTH", 1, metric("Line", [metric("T", 20.0)], alias=9))
    host.get(1, "DDATA", 2, metric(9, [metric("T", 21.0)]))
    assert host.of("t", 9) == [(0, 20), (1, 21)]


def test_fuzz_gives_samples_or_a_refusal_and_the_node_goes_on(host):
    chance, refused = random.Random(6), 0
    seeds = [
        FOREIGN_PAYLOAD,
        payload(
            0, metric("bdSeq", 1), metric("p", 1.0, START, alias=0), metric("count", 5, alias=3)
        ),
        payload(1, metric("Line", [metric("T", 2, datatype=INT16, quality=192)], alias=9)),
        payload(2, metric(0, 1.0, START, historical=True), metric(3, 2**32 - 1, 2**63 * 1000)),
    ]
    for step in range(5000):
        content = bytearray(chance.choice(seeds))
        for _ in range(chance.randrange(3)):
            content[chance.randrange(len(content))] = chance.randrange(256)
        kind = chance.choice("ND") + chance.choice(["BIRTH", "DATA", "DATA", "DEATH"])
        try:
            decoded = decode(bytes(content))
            host.node.receive(kind, "gas" if kind[0] == "D" else None, decoded, at(step))
        except PayloadError:
            refused += 1
        if step % 50 == 0:
            host.of("p", step)
    assert 500 < refused < 4000
    assert all(0 < sample[1] <= at(5060) for sample in host.samples)
    host.births(second=6000)
    assert host.of("p", 6001)[-1] == (6000, 10)
