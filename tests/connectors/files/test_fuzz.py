"""Damaged files give samples or an InputError, and nothing else."""

import random
from contextlib import suppress
from pathlib import Path

import pytest

from connectors.drafting.draft import draft_site
from connectors.site_files import load_site_file
from connectors.sources.files.source import FileSource
from metering.errors import InputError
from metering.site.site_file import parse_site_file
from tests.connectors.files.sites import drain, filled_in, samples, write_site
from tests.connectors.files.test_forms import FORMS

PIECES = [
    *(bytes([byte]) for byte in b"\"',;\t\n\r\0 -+:./()[]eETZ%09\xff\xc3"),
    *(word.encode() for word in ["1e999", "9" * 30, "NaN", " PM", "²", "٣", "0000", "+99", "time"]),
]


def damaged(content, chance):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(chance.choice([1, 2, 5, 20])):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice([chance.choice(PIECES), b"", chance.randbytes(1), data[at // 2 : at]])
        data[at : at + chance.choice([0, 1, 1, len(piece), 12])] = piece
    return bytes(data)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_but_a_refusal_comes_out(tmp_path, seed):
    chance, outcomes = random.Random(seed), set()
    plan = load_site_file(write_site(tmp_path, zone="Europe/Oslo")).sources["logger"]
    for form in FORMS.values():
        (tmp_path / "log.csv").write_bytes(damaged(form, chance))
        try:
            samples(drain(FileSource(plan, None)))
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused" if "log.csv" in str(error) else str(error))
        draft = None
        with suppress(InputError):
            draft = filled_in(draft_site([tmp_path / "log.csv"]).text)
        assert draft is None or parse_site_file(draft.encode(), Path("site.toml")).site.tags
    assert outcomes == {"read", "refused"}
