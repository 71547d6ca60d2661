import shutil

import pytest

from connectors.ledger import Ledger
from connectors.ledger.chain import BrokenLedgerError
from metering.errors import InputError
from tests.command import welltally
from tests.connectors.ledger.tampering import drop_guards, make_hashes_good, make_plain
from tests.pipeline.accounts.pad import Pad
from tests.servers.postgres import new_database


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    pad = Pad(tmp_path_factory.mktemp("sound")).log(22, 50).run()
    pad("close", "2026-01")
    pad.edit("meter_factor = 1.0\n", "meter_factor = 1.5\n")
    pad.recalc()
    return pad


@pytest.fixture
def copy(corrected, any_pad):
    any_pad("restore", corrected.data)
    return any_pad


def alter(pad, statement, *, rehash=False):
    """As someone with full rights to the database could."""
    with pad.ledger() as ledger, ledger.database.transaction(write=True) as connection:
        drop_guards(connection)
        make_plain(connection)
        assert connection.exec_driver_sql(statement).rowcount
        if rehash:
            make_hashes_good(connection)


def changing(old, new, where, table="plain_entries"):
    return f"""UPDATE {table} SET body = replace(body, '"{old}', '"{new}') WHERE {where}"""


def oil(where, table="plain_entries"):
    return changing('oil_sm3":', 'oil_sm3":1', f"kind = 'record' AND {where}", table)


def test_one_changed_figure_fails_and_is_named(copy):
    alter(copy, oil("subject = 'b' AND period = 'hour' AND start = 1769821200000000"))
    where = ["--data", copy.data, *(["--database", copy.database] if copy.database else [])]
    problem = welltally("verify", *where, status=1).stderr
    assert "the hour record of pad/b from 2026-01-31T01:00:00+00:00, revision 0" in problem


@pytest.mark.parametrize(
    ("statement", "rehash", "problem"),
    [
        ("DELETE FROM plain_entries WHERE number = 40", False, "entry 40 has been removed"),
        ("UPDATE plain_entries SET revision = 7 WHERE number = 40", False, "entry 40, .* changed"),
        (oil("period = 'month'", "provisional"), False, "month record of pad/a.*from its parts"),
        (oil("period = 'calc' AND subject = 'a'"), True, "calc record.*oil_sm3.*from its inputs"),
        (changing('pressure_pa":3', 'pressure_pa":4', "period = 'calc'"), True, "gas.*its inputs"),
        (oil("period = 'day' AND subject = 'b'"), True, "day record of pad/b.*from its parts"),
        (changing('sales":', 'sales":1', "kind = 'allocation'"), True, "allocation of pad/oil"),
        (changing('last":', 'last":1', "kind = 'site-day'"), True, "does not follow from the day"),
        (changing('oil_sm3":', 'oil_sm3":1', "kind = 'adjustment'"), True, "not booked as"),
    ],
)
def test_each_check_can_fail_even_with_the_hashes_made_good(
    corrected, pad, statement, rehash, problem
):
    shutil.copytree(corrected.data, pad.data)
    alter(pad, statement, rehash=rehash)
    with pytest.raises(BrokenLedgerError, match=problem):
        pad("verify")


def test_a_head_that_was_kept_elsewhere_shows_a_rewritten_chain(copy):
    alter(copy, "UPDATE plain_entries SET body = body")  # unpacking alone gives another chain
    head = copy("verify").split()[-1]
    assert "sound" in copy("verify", "--head", head)
    alter(copy, changing('by":"', 'by":"not ', "kind = 'closure'"), rehash=True)
    with pytest.raises(BrokenLedgerError, match="cut or rewritten"):
        copy("verify", "--head", head)


def test_a_restored_backup_goes_on_where_it_was(any_pad, tmp_path, request):
    pad = any_pad.log(0, 30).run()
    pad("backup", tmp_path / "backup")
    head = pad.head()
    expected = pad.log(30, 50).run().export("records"), pad.export("allocation")
    cursor = pad.export("records", "--since", "0")[0]["cursor"]
    with pytest.raises(InputError, match="exists already"):
        pad("backup", tmp_path / "backup")
    with pytest.raises(InputError, match="is in use"):
        pad("restore", tmp_path / "backup")

    shutil.rmtree(pad.data)
    if pad.database:
        pad.database = new_database(request.getfixturevalue("postgres_server"))
    pad("restore", tmp_path / "backup")
    assert pad.head() == head
    assert (pad.run().export("records"), pad.export("allocation")) == expected
    assert "No record changes" in pad.recalc()
    with pytest.raises(InputError, match="restored from an older backup"):
        pad.export("records", "--since", cursor)


def test_a_damaged_ledger_leaves_no_backup(corrected, pad, tmp_path):
    shutil.copytree(corrected.data, pad.data)
    alter(pad, oil("period = 'day'"))
    with pytest.raises(BrokenLedgerError, match="has been changed"):
        pad("backup", tmp_path / "backup")
    assert list(tmp_path.iterdir()) == [pad.folder]
    with pytest.raises(InputError, match="no ledger here"):
        Ledger.open(tmp_path / "backup", create=False)
