"""Steps of the wall clock, through collector and engine.

The well gives 1 Sm3 and 500 pulses a second, so a true total is the seconds that it was read.
"""

from pathlib import Path

import pytest

from connectors.sources.collector import Collector
from connectors.sources.registry import open_source
from metering import wire
from metering.frames import MOST_AHEAD_OF_BROKER, Frame
from metering.messages import Alarm, Event, Pause, Record
from metering.site.site_file import parse_site_file
from metering.times import DAY, HOUR, MINUTE, SECOND
from processors.engine import SiteEngine
from tests.connectors.live.machine import Machine
from tests.connectors.live.rig import START, site_text

YEAR = 365 * DAY
TAGS = """
q = { unit = "Sm3/s", value = 1 }
n = { unit = "pulses", rollover = 65536, max_rate = "1000 Hz", value = 500 }
[runs.gas]
kind = "reported"
product = "gas"
rate = "q"
[runs.water]
kind = "liquid"
product = "water"
pulses = "n"
k_factor = "1 pulses/m3"
temperature = "15 degC"
water_density = "1000 kg/m3"
"""
SITE = parse_site_file(site_text('kind = "simulator"', TAGS).encode(), Path("site.toml"))


class Edge:
    """With `kafka`, a broker that has the true time confirms each batch, and refuses the future."""

    def __init__(self, machine, kafka=False):
        self.machine, self.kafka = machine, kafka
        self.engine, self.outputs, self.refused, self.positions = SiteEngine(views=False), [], 0, {}
        self.start()

    def start(self):
        self.machine.start_process()
        self.machine.clock.expects_broker = self.kafka
        self.collector = Collector(SITE, self.positions)
        self._poll()

    def stop(self, down=0):
        self._poll(last=True)
        self.machine.true += down

    def run(self, seconds, every=2):
        for _ in range(seconds // every):
            self.machine.true += every * SECOND
            self._poll()

    def step(self, wrong_by, seconds, every=2):
        self.machine.wrong_by = wrong_by
        self.run(seconds, every)

    def _poll(self, last=False):
        if not (batch := self.collector.poll(last=last)):
            return
        self.positions = batch.positions
        for message in (wire.decode_input(wire.encode(one)) for one in batch.messages):
            reach = message.reach if isinstance(message, Frame) else 0
            if self.kafka and reach > self.machine.true + MOST_AHEAD_OF_BROKER:
                self.refused += 1
            else:
                self.outputs += self.engine.apply(message)
        if self.kafka:
            self.machine.clock.hear_broker(self.machine.true, self.machine.clock.now())

    @property
    def error(self):
        """Of the time up to which samples have been given."""
        return self.collector.clock - self.machine.true

    def totals(self):
        """Seconds of gas, and seconds of pulses."""
        rest = self.engine.apply(Pause(site="rig", until=self.collector.clock + 1))
        calc = [r for r in [*self.outputs, *rest] if isinstance(r, Record) and r.period == "calc"]
        gas, pulses = (sum(r.totals.get(key, 0) for r in calc) for key in ("gas_sm3", "pulses"))
        return pytest.approx((gas, pulses / 500), abs=1e-3)

    def events(self):
        return [o.detail for o in self.outputs if isinstance(o, Event) and o.kind == "clock_step"]

    def alarms(self):
        """Whether each has ended."""
        alarms = [o for o in self.outputs if isinstance(o, Alarm) and o.kind == "clock_step"]
        return list({alarm.start: alarm.end is not None for alarm in alarms}.values())


@pytest.fixture
def machine(monkeypatch):
    return Machine(monkeypatch)


@pytest.mark.parametrize("step", [-3 * SECOND, 3 * SECOND, -30 * SECOND, -HOUR, -YEAR, YEAR])
def test_metering_goes_straight_on_through_a_step(machine, step):
    edge = Edge(machine)
    edge.run(30)
    edge.step(step, 100)
    assert (edge.error, edge.totals()) == (0, (130, 130))
    assert len(edge.events()) == 1
    assert edge.alarms() == [abs(step) == 3 * SECOND]
    edge.step(0, 10)
    assert (edge.error, edge.totals()) == (0, (140, 140))
    assert len(edge.events()) == 2
    assert all(edge.alarms())


@pytest.mark.parametrize("kafka", [False, True])
@pytest.mark.parametrize("behind", [20 * SECOND, 6 * HOUR])
def test_a_clock_that_is_put_forward_is_followed_and_the_gap_has_no_volume(machine, behind, kafka):
    machine.wrong_by = -behind
    edge = Edge(machine, kafka)
    edge.run(30)
    edge.step(0, 100)
    assert (edge.error, edge.totals()) == (0, (130, 130))
    assert "no value is held" in edge.events()[-1]
    assert edge.alarms() == [True]


def test_a_step_forward_that_is_soon_taken_back_closes_nothing(machine):
    edge = Edge(machine)
    edge.run(30)
    edge.step(HOUR, 50)
    edge.step(0, 10)
    assert (edge.error, edge.totals(), edge.alarms()) == (0, (90, 90), [True])


@pytest.mark.parametrize(("seconds", "error"), [(6, 0), (20, HOUR)])
def test_a_stop_during_the_trial_of_a_step_loses_no_sample(machine, seconds, error):
    edge = Edge(machine)
    edge.run(30)
    edge.step(HOUR, seconds)
    edge.stop()
    assert (edge.error, edge.totals()) == (error, (30 + seconds, 30 + seconds))


def test_later_in_a_run_a_step_forward_must_last_half_an_hour(machine):
    edge = Edge(machine)
    edge.run(400, every=50)
    edge.step(HOUR, 1800, every=50)
    assert edge.error == 0
    edge.run(100, every=50)
    assert (edge.error, edge.totals()) == (HOUR, (2300, 2300))


def test_kafkas_clock_keeps_the_edge_from_following_a_wrong_one(machine):
    edge = Edge(machine, kafka=True)
    edge.run(10)
    edge.step(HOUR, 100)
    assert (edge.error, edge.refused, edge.totals(), edge.alarms()) == (0, 0, (110, 110), [False])


@pytest.mark.parametrize("wrong_by", [YEAR, HOUR, -YEAR, -50 * YEAR])
def test_an_edge_that_starts_with_a_wrong_clock_takes_kafkas(monkeypatch, wrong_by):
    edge = Edge(Machine(monkeypatch, wrong_by), kafka=True)
    edge.run(70)
    assert (edge.error, edge.refused, edge.totals(), edge.alarms()) == (0, 0, (70, 70), [False])
    assert [event[:12] for event in edge.events()] == ["At the start"]


def test_a_site_whose_frames_were_refused_is_metered_once_kafka_is_heard(monkeypatch):
    machine = Machine(monkeypatch, YEAR)
    edge = Edge(machine, kafka=True)
    for _ in range(6):  # the link is down, so the frames wait in the spool, and are refused later
        machine.clock.broker_lead = None
        edge.run(2)
    edge.run(70)
    assert (edge.error, edge.refused, edge.totals()) == (0, 2, (69, 69))
    assert "dead letters" in edge.events()[-1]


def test_a_broker_whose_clock_steps_back_is_not_followed(machine):
    edge = Edge(machine, kafka=True)
    edge.run(10)
    edge.kafka = False
    machine.clock.hear_broker(machine.true - DAY, machine.clock.now())
    edge.run(10)
    assert (edge.error, edge.alarms()) == (0, [False])


@pytest.mark.parametrize("step", [-HOUR, -YEAR, YEAR])
def test_a_step_while_the_edge_is_down_is_told_from_its_downtime(machine, step):
    edge = Edge(machine)
    edge.run(30)
    edge.stop(down=100 * SECOND)
    machine.wrong_by = step
    edge.start()
    edge.run(30)
    # The last rate before the stop holds for its minute.
    assert (edge.error, edge.totals(), edge.alarms()) == (0, (120, 160), [False])
    edge.stop()
    machine.wrong_by = 0
    edge.start()
    edge.run(2)
    assert (edge.error, edge.alarms()) == (0, [True])


@pytest.mark.parametrize("wrong_by", [-HOUR, -26 * YEAR, YEAR])
def test_after_a_reboot_samples_wait_for_the_clock_to_be_set(machine, wrong_by):
    edge = Edge(machine)
    edge.run(30)
    edge.stop(down=100 * SECOND)
    machine.wrong_by = wrong_by
    machine.boot()
    edge.start()
    edge.run(20)
    edge.step(0, 10)
    assert (edge.error, edge.totals()) == (0, (120, 160))


def test_a_clock_that_stays_unset_is_not_waited_for_and_is_followed_later(machine):
    edge = Edge(machine)
    edge.run(30)
    edge.stop(down=100 * SECOND)
    machine.wrong_by = -26 * YEAR
    machine.boot()
    edge.start()
    edge.run(400, every=50)
    assert (edge.error, edge.alarms()) == (-99 * SECOND, [False])
    edge.step(0, 70)
    assert (edge.error, edge.alarms()) == (0, [True])


def test_a_source_that_is_slow_to_open_is_no_step(machine, monkeypatch):
    def open_slowly(*arguments):
        machine.true += 2 * SECOND
        return open_source(*arguments)

    edge = Edge(machine)
    edge.run(30)
    edge.stop(down=SECOND)
    monkeypatch.setattr("connectors.sources.collector.open_source", open_slowly)
    edge.start()
    edge.run(10)
    assert (edge.error, edge.events()) == (0, [])


def test_a_long_stop_ends_a_lead_over_the_clock(monkeypatch):
    machine = Machine(monkeypatch, 30 * SECOND)
    edge = Edge(machine)
    edge.step(0, 10)
    assert edge.error == 30 * SECOND
    edge.stop(down=2 * MINUTE)
    edge.start()
    assert (edge.error, edge.alarms()) == (0, [True])


def test_only_a_machine_that_has_just_booted_is_quick_to_believe_a_step(monkeypatch):
    edge = Edge(Machine(monkeypatch, uptime=DAY))
    edge.run(10)
    edge.step(HOUR, 200, every=20)
    edge.step(0, 10)
    assert (edge.error, edge.totals(), edge.alarms()) == (0, (220, 220), [True])


@pytest.mark.parametrize(("devices_ahead", "error"), [([0], 0), ([0, HOUR], HOUR), ([DAY], HOUR)])
def test_a_device_that_keeps_the_old_time_speaks_against_a_step(machine, devices_ahead, error):
    edge = Edge(machine)
    edge.collector.sources["field"].clock_leads = lambda: devices_ahead
    edge.run(10)
    edge.step(HOUR, 100, every=20)
    assert (edge.error, edge.totals()) == (error, (110, 110))


def test_a_broker_on_the_same_clock_confirms_nothing(machine):
    edge = Edge(machine, kafka=True)
    edge.run(10)
    edge.kafka, machine.wrong_by = False, YEAR
    machine.clock.hear_broker(machine.true + YEAR, machine.clock.now())
    edge.run(100, every=20)
    assert (edge.error, edge.totals()) == (0, (110, 110))


@pytest.mark.parametrize("kafka", [False, True])
def test_the_time_that_a_laptop_sleeps_has_passed_at_once(machine, kafka):
    edge = Edge(machine, kafka)
    edge.run(400, every=50)
    machine.suspend(8 * HOUR)
    edge.run(10)
    assert (edge.error, edge.refused, edge.totals(), edge.alarms()) == (0, 0, (410, 410), [True])
    assert ["suspended" in event for event in edge.events()] == [True]


def test_a_clock_that_goes_on_from_the_shutdown_is_doubted(machine):
    edge = Edge(machine)
    edge.run(30)
    edge.stop(down=100 * SECOND)
    machine.wrong_by = -80 * SECOND  # all but the 20 s since the boot
    machine.boot()
    edge.start()
    edge.run(20)
    edge.step(0, 10)
    assert (edge.error, edge.totals()) == (0, (120, 160))


def test_a_standing_warning_does_not_hide_a_large_step(machine):
    edge = Edge(machine)
    edge.step(-30 * SECOND, 10)
    edge.step(-YEAR, 10)
    alarms = [(o.severity, o.end is None) for o in edge.outputs if isinstance(o, Alarm)]
    assert alarms == [("warning", True), ("warning", False), ("critical", True)]


def test_drift_between_the_clocks_is_no_step(machine):
    for _ in range(2000):
        machine.true += 50 * SECOND
        machine.wrong_by -= 2500  # 50 ppm, and 5 s in all
        now = machine.clock.now()
    assert machine.clock.lead == 0
    assert now == pytest.approx(START + 99_995 * SECOND, abs=SECOND // 5)
