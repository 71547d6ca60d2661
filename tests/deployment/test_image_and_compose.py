import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from connectors.site_files import load_site_file
from tests.deployment.containers import CHECKOUT, COMPOSE, instructions, interpolated

SERVICES = COMPOSE["services"]


def check(program, *arguments):
    command = [Path(sys.executable).with_name(program), *arguments]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_hadolint_finds_nothing():
    check("hadolint", "--failure-threshold", "style", "Dockerfile")


def test_the_image_is_built_from_every_package_and_nothing_else():
    copies = [line.split()[:-1] for line in instructions("COPY") if "--from" not in line]
    copied = {name for names in copies for name in names}
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    packages = project["tool"]["setuptools"]["packages"]["find"]["include"]
    assert {package.rstrip("*") for package in packages} <= copied
    assert all((CHECKOUT / name).exists() for name in copied)
    rules = (CHECKOUT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == copied


def test_the_compose_file_follows_the_specification():
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml")
    for service in SERVICES.values():
        assert set(service["networks"]) <= set(COMPOSE["networks"])
        for source in (mount.partition(":")[0] for mount in service.get("volumes", [])):
            assert (CHECKOUT / source).exists() if "/" in source else source in COMPOSE["volumes"]


def test_only_grafana_and_the_console_are_published_and_only_on_loopback():
    published = {name: one["ports"] for name, one in SERVICES.items() if "ports" in one}
    assert published == {"grafana": ["127.0.0.1:3000:3000"], "serve": ["127.0.0.1:8470:9464"]}
    grafana = SERVICES["grafana"]["environment"]
    assert grafana["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    assert grafana["GF_AUTH_ANONYMOUS_ORG_ROLE"] == "Viewer"
    for name in ("kafka", "influxdb"):
        assert all(COMPOSE["networks"][one].get("internal") for one in SERVICES[name]["networks"])


def test_compose_and_the_chart_agree_on_the_servers():
    values = yaml.safe_load((CHECKOUT / "helm/welltally/values.yaml").read_text())
    for name in ("kafka", "influxdb", "grafana"):
        assert SERVICES[name]["image"] == values["evaluation"]["images"][name]


def test_grafana_is_given_what_its_files_ask_for():
    given = SERVICES["grafana"]["environment"]
    folder = CHECKOUT / "helm/welltally/files/grafana"
    source = (folder / "datasources/welltally.yaml").read_text()
    for name in (name for name in given if name.startswith("WELLTALLY_")):
        source = source.replace(f"${{{name}}}", given[name])
    assert "$" not in source
    assert SERVICES["sink"]["environment"]["WELLTALLY_INFLUX"] in source
    home = Path(given["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (folder / home.relative_to("/etc/grafana/provisioning")).is_file()


@pytest.mark.parametrize("given", [[], ["EMAIL"], ["WEBHOOK"], ["EMAIL", "WEBHOOK"]])
def test_grafana_has_a_receiver_for_each_address_that_is_set_and_no_other(given):
    shell = {f"WELLTALLY_ALERT_{name}": f"the {name}" for name in given}

    mounts = [interpolated(mount, shell).split(":") for mount in SERVICES["grafana"]["volumes"]]
    read = [source for source, target, *_ in mounts if re.search(r"/alerting/.*\.yaml$", target)]
    files = [yaml.safe_load((CHECKOUT / source).read_text()) for source in read]
    assert sum("groups" in file for file in files) == 1
    found = []
    for file in (file for file in files if "contactPoints" in file):
        ((contact,), (policy,)) = file["contactPoints"], file["policies"]
        assert policy["receiver"] == contact["name"]
        (settings,) = (receiver["settings"] for receiver in contact["receivers"])
        variable = (settings.get("addresses") or settings["url"]).removeprefix("$")
        found.append(interpolated(SERVICES["grafana"]["environment"][variable], shell))
    assert found == list(shell.values())


def test_the_sink_can_send_alarms_that_link_to_its_own_grafana():
    sink, shell = SERVICES["sink"], {"WELLTALLY_NOTIFY": "json://127.0.0.1/"}
    given = {name: interpolated(text, shell) for name, text in sink["environment"].items()}
    published = SERVICES["grafana"]["ports"][0].rpartition(":")[0]
    link = {"WELLTALLY_NOTIFY_LINK": f"http://{published}"}
    timing = {"WELLTALLY_NOTIFY_REPEAT_MINUTES": "30", "WELLTALLY_NOTIFY_AGE_HOURS": "24"}
    assert given == SERVICES["worker"]["environment"] | shell | link | timing
    assert not all(COMPOSE["networks"][one].get("internal") for one in sink["networks"])


def test_the_example_site_is_live_and_never_ends():
    (source,) = load_site_file(CHECKOUT / "examples/live/site.toml").sources.values()
    assert (source.settings.start, source.settings.duration) == (None, None)
