"""To renew the published schema: python -m tests.pipeline.accounts.test_schema"""

import json
from pathlib import Path

import jsonschema
import msgspec
import pytest

from metering import wire
from metering.allocation_messages import Allocation
from metering.messages import Record

PUBLISHED = Path(__file__).parents[3] / "docs/record.schema.json"


def current():
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A message of welltally's records topic",
        "description": "Times are microseconds since 1970, UTC. See accounting.md.",
    } | msgspec.json.schema(Record | Allocation)


def test_the_published_schema_is_current():
    assert json.loads(PUBLISHED.read_text()) == json.loads(json.dumps(current())), __doc__


def test_real_messages_meet_it_and_others_do_not(pad):
    validator = jsonschema.Draft202012Validator(json.loads(PUBLISHED.read_text()))
    with pad.log(22, 25).run().ledger() as ledger:
        messages = [*ledger.records("day"), *ledger.latest(Allocation)]
    assert {type(message) for message in messages} == {Record, Allocation}
    for message in messages:
        sent = json.loads(wire.encode(message))
        validator.validate(sent)
    with pytest.raises(jsonschema.ValidationError, match="not valid under any"):
        validator.validate(sent | {"start": "2026-01-30"})


if __name__ == "__main__":
    PUBLISHED.write_text(json.dumps(current(), indent=2) + "\n")
