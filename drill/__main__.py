"""Put a real deployment through faults, and compare its results with an undisturbed run's."""

import argparse
import shutil
import signal
import sys
import tempfile
import traceback
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from drill import faults, plans
from drill.field import Field
from tests.servers.kafka import Broker
from tests.servers.kafka_cluster import ThreeBrokers


def main():
    parser = argparse.ArgumentParser(prog="python -m drill", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the faults and the samples")
    parser.add_argument(
        "--brokers", type=int, choices=(1, 3), default=1, help="with 3, leaders are killed too"
    )
    parser.add_argument(
        "--kafka-outage", type=int, metavar="SECONDS", help="only this, with an edge killed in it"
    )
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder, name = Path(tempfile.mkdtemp(prefix="welltally-drill-")), f"drill {options.seed}"
    print(f"Logs are in {folder}; they are kept if the drill fails.", flush=True)
    try:
        with (
            (Broker if options.brokers == 1 else ThreeBrokers)(folder / "kafka") as broker,
            closing(Field(broker, folder, options.seed, mount=True)) as field,
        ):
            plan = plans.full(field.chance, brokers=options.brokers)
            if options.kafka_outage:
                plan = [partial(faults.stop_kafka, seconds=options.kafka_outage)]
            differences = plans.carry_out(field, plan)
    except (pytest.skip.Exception, pytest.fail.Exception) as missing:
        sys.exit(f"{name}: FAILED, a server is missing: {missing}")
    except Exception:
        traceback.print_exc()
        sys.exit(f"{name}: FAILED before the comparison was complete")
    print(
        f"{name}: {field.survived} faults survived ({field.kills} SIGKILLs of welltally), "
        f"{len(differences)} differences found"
    )
    if differences:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
