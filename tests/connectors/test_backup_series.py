"""Which backups of a series stay."""

from datetime import UTC, datetime

import pytest

from connectors.backup_series import add_backup
from connectors.ledger import Ledger
from metering.errors import InputError
from metering.messages import Event


def test_only_old_backups_of_its_own_go_and_only_after_a_whole_new_one(tmp_path):
    data, series = tmp_path / "data", tmp_path / "backups"
    fuller, draft = "2026-02-01T000000Z-900-0123456789ab", ".2026-03-01T000000Z.0123abcd"
    for name in ("before-upgrade", fuller, draft):
        (series / name).mkdir(parents=True)
    Ledger.open(data).close()

    def add(day, source=data):
        return add_backup(source, None, series, 2, datetime(2026, 3, day, tzinfo=UTC))

    *_, last = (add(day) for day in (2, 3, 4))
    assert last.spared == [series / fuller]
    with pytest.raises(InputError):
        add(5, tmp_path / "lost")
    add(1)  # by a clock that was set back
    assert sorted(path.name for path in series.iterdir()) == [
        fuller,
        "2026-03-01T000000Z-0-000000000000",
        "2026-03-04T000000Z-0-000000000000",
        "before-upgrade",
    ]


def test_the_backups_of_another_ledger_stay(tmp_path):
    def add(site, day):
        with Ledger.open(tmp_path / site) as ledger:
            ledger.write([Event(site=site, time=day, kind="note", subject=site, detail="")])
        now = datetime(2026, 3, day, tzinfo=UTC)
        return add_backup(tmp_path / site, None, tmp_path / "backups", 1, now).folder

    small, _, large = add("small", 1), add("large", 2), add("large", 3)
    assert sorted((tmp_path / "backups").iterdir()) == [small, large]
