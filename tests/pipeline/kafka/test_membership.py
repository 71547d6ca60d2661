"""The answers are those of Kafka after a group's coordinator has moved to another broker."""

from types import SimpleNamespace

from pipeline.worker.watchdog import Membership


def test_a_coordinator_that_has_moved_is_looked_for_again():
    coordinator = 1

    def admin(patience_s):
        remembered = coordinator

        def describe_groups(groups):
            members = [{"client_id": "me"}] if remembered == coordinator else []
            return {"workers": {"members": members}}

        return SimpleNamespace(describe_groups=describe_groups, close=lambda: None)

    is_member = Membership(SimpleNamespace(admin=admin), "workers", "me")
    assert is_member()
    coordinator = 2
    assert [is_member() for _ in range(3)] == [False, True, True]
