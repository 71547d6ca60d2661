"""`tokens-1.json` was written by the first release that had `welltally tokens`."""

from pathlib import Path

import pytest

from connectors.tokens import hash_of, read_tokens
from metering.errors import InputError

KEPT = Path(__file__).with_name("tokens-1.json")


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    [token] = read_tokens(KEPT)
    assert (token.name, token.role, token.sha256) == ("importer", "operator", hash_of("wt_sample"))
    (newer := tmp_path / "tokens.json").write_text('{"format": 2, "tokens": {}}')
    with pytest.raises(InputError, match="upgrade welltally"):
        read_tokens(newer)
