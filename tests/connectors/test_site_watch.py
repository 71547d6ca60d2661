"""Site files while they are written, in simulated time."""

import pytest

from connectors.site_watch import SiteWatch
from metering.errors import InputError
from tests.connectors.live.rig import site_text


def text(site, tags="ab", value=1):
    lines = "".join(f'{tag} = {{ unit = "mbar", value = {value} }}\n' for tag in tags)
    return site_text('kind = "simulator"', lines).replace('"rig"', f'"{site}"')


class Watch(SiteWatch):
    now = 0.0

    def after(self, seconds):
        for _ in range(int(2 * seconds)):
            self.now += 0.5
            self.look(self.now)
        return {site: "".join(file.site.tags) for site, file in self.sites.items()}


@pytest.fixture
def watch(tmp_path):
    for site in ("one", "two"):
        (tmp_path / f"{site}.toml").write_text(text(site))
    return Watch([tmp_path])


def test_files_are_added_changed_and_removed_and_the_others_stay(watch, tmp_path):
    one = watch.sites["one"]
    (tmp_path / "one.toml").write_text(text("one"))
    (tmp_path / "two.toml").write_text(text("two", "abc"))
    (tmp_path / "three.TOML").write_text(text("three"))
    for litter in (".#one.toml", "one.toml~", "one.toml.swp", "notes.txt"):
        (tmp_path / litter).write_text("?")
    (tmp_path / "old.toml").mkdir()
    (tmp_path / "dangling.toml").symlink_to("nothing")
    assert watch.after(2) == {"one": "ab", "two": "abc", "three": "ab"}
    (tmp_path / "two.toml").unlink()
    assert "two" in watch.after(4)
    assert "two" not in watch.after(2)
    assert watch.sites["one"] is one
    assert not watch.problems
    assert not watch.unsettled


def test_no_first_part_of_a_file_is_taken_while_the_rest_is_written(watch, tmp_path):
    whole, before = text("one", "abc", value=2), watch.sites["one"]
    for length in range(0, whole.index("\nb = ") + 2, 1):
        if length % 25 == 0 or whole[length - 1] == "\n":
            (tmp_path / "one.toml").write_text(whole[:length])
            watch.after(8)
            assert watch.sites["one"] is before
    (tmp_path / "one.toml").write_text(whole)
    assert watch.after(2)["one"] == "abc"
    assert not watch.problems


def test_a_file_that_has_lost_a_tag_is_taken_later_or_when_told(watch, tmp_path):
    (tmp_path / "one.toml").write_text(text("one", "a"))
    assert watch.after(11)["one"] == "a"
    (tmp_path / "two.toml").write_text(text("two", "b"))
    watch.look(watch.now, at_once=True)
    assert watch.after(0)["two"] == "b"


def test_a_bad_file_is_named_and_its_site_goes_on(watch, tmp_path):
    (tmp_path / "one.toml").write_text(text("one").replace("mbar", "furlong"))
    (tmp_path / "new.toml").write_bytes(b"\xff\x00")
    assert watch.after(2) == {"one": "ab", "two": "ab"}
    assert {path.name for path in watch.problems} == {"one.toml", "new.toml"}
    assert "goes on with the file as it was" in watch.problems[tmp_path / "one.toml"]
    (tmp_path / "one.toml").write_text(text("one"))
    (tmp_path / "new.toml").unlink()
    watch.after(6)
    assert not watch.problems


def test_a_copy_does_not_take_the_site_over_but_a_renamed_file_does(watch, tmp_path):
    (tmp_path / "a.toml").write_text(text("one", "abc"))
    assert watch.after(2)["one"] == "ab"
    assert "has the id 'one' too" in watch.problems[tmp_path / "a.toml"]
    (tmp_path / "one.toml").unlink()
    assert [watch.after(1)["one"] for _ in range(6)][-1] == "abc"
    assert not watch.problems


def test_a_swap_of_links_as_kubernetes_makes_it_is_seen(tmp_path):
    def publish(version, content):
        (tmp_path / version).mkdir()
        (tmp_path / version / "one.toml").write_text(content)
        (tmp_path / "..data_tmp").symlink_to(version)
        (tmp_path / "..data_tmp").replace(tmp_path / "..data")

    publish("..1", text("one", "a"))
    (tmp_path / "one.toml").symlink_to("..data/one.toml")
    watches = Watch([tmp_path]), Watch([tmp_path / "one.toml"])
    publish("..2", text("one", "ab"))
    assert [watch.after(2) for watch in watches] == [{"one": "ab"}] * 2
    assert watches[0].sites["one"].folder == tmp_path


def test_sites_outlast_their_folder_and_an_only_site_its_file(tmp_path):
    (folder := tmp_path / "sites").mkdir()
    (folder / "one.toml").write_text(text("one"))
    watches = Watch([folder]), Watch([folder / "one.toml"])
    folder.rename(tmp_path / "away")
    for watch in watches:
        assert watch.after(20) == {"one": "ab"}
        assert "No such file" in str(watch.problems)
    with pytest.raises(InputError, match="No such file"):
        SiteWatch([folder])


def test_at_a_start_the_file_that_is_named_after_the_site_has_it(tmp_path):
    (tmp_path / "old.toml").write_text(text("pad-7", "a"))
    (tmp_path / "pad-7.toml").write_text(text("pad-7", "ab"))
    watch = Watch([tmp_path])
    assert watch.after(1) == {"pad-7": "ab"}
    assert list(watch.problems) == [tmp_path / "old.toml"]
