import re
import tomllib

import kubernetes_validate
import pytest
import yaml

from dashboards.grafana.provisioning import files, resources
from tests.deployment.chart import (
    CHART,
    CHECKOUT,
    EVALUATION,
    IMAGE,
    LIVE_SITE,
    MINIMAL,
    backup_pod,
    helm,
    pods,
    render,
    variables,
)


def key(name):
    return {"secret": "logins", "key": name}


def documented_values():
    page = (CHECKOUT / "docs/deployment.md").read_text()
    return yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])


EVERYTHING = {
    "image": IMAGE["image"] | {"tag": "1", "pullSecrets": ["registry"]},
    "kafka": {
        "brokers": ["kafka-0:9093", "kafka-1:9093"],
        "replicas": 3,
        "retentionDays": 0.5,
        "tls": True,
        "ca": key("ca.crt"),
        "user": "metering",
        "password": key("kafka"),
        "maxMessageBytes": 8_388_608,
        "compression": "none",
    },
    "backup": {"claim": "backups", "keep": 30},
    "serviceAccount": {"create": True, "annotations": {"example.com/role": "metering"}},
    "extraEnv": [{"name": "TZ", "value": "UTC"}, {"name": "WELLTALLY_PREFIX", "value": "all"}],
    "sink": {
        "tolerations": [{"key": "books", "operator": "Exists"}],
        "extraEnv": [{"name": "TZ", "valueFrom": {"secretKeyRef": {"name": "a", "key": "b"}}}],
        "extraVolumes": [{"name": "reports", "emptyDir": {}}],
        "extraVolumeMounts": [{"name": "reports", "mountPath": "/reports"}],
    },
    "database": {"url": "postgresql://me@db/ledger", "password": key("db"), "ca": key("ca.crt")},
    "influx": {
        "url": "https://influx:8086",
        "bucket": "2026",
        "org": "no",
        "token": key("influx"),
        "ca": key("ca.crt"),
    },
    "sites": {
        "live": {"file": LIVE_SITE},
        "pad-7": {
            "file": LIVE_SITE.replace('id = "live"', 'id = "pad-7"'),
            "secretVariables": "pad-7-passwords",
            "secretFiles": "pad-7-keys",
            "inboxClaim": "pad-7-logger",
            "nodeSelector": {"field": "north"},
            "tolerations": [{"key": "field", "operator": "Exists"}],
        },
    },
    "edge": {"spoolLimitMb": 2_000_000, "storage": {"size": "3Ti", "className": "local"}},
    "worker": {"checkpointSeconds": 0, "kafka": {"cert": key("tls.crt"), "key": key("tls.key")}},
    "podSecurityContext": {"runAsUser": None, "runAsGroup": None, "fsGroup": None},
}
PROFILES = {"minimal": MINIMAL, "everything": EVERYTHING, "evaluation": EVALUATION}


@pytest.fixture(scope="module", params=PROFILES)
def manifests(request):
    return render(PROFILES[request.param])


@pytest.mark.parametrize("profile", PROFILES)
def test_helm_lint_finds_nothing(profile):
    report = helm.lint(CHART, PROFILES[profile], strict=True, kube_version="1.30.0")
    assert {message["error"] for message in report["messages"]} <= {"icon is recommended"}


@pytest.mark.parametrize(("profile", "version"), [("everything", "1.30"), ("evaluation", "1.37")])
def test_manifests_follow_the_schemas_of_kubernetes(profile, version):
    for manifest in render(PROFILES[profile]).values():
        kubernetes_validate.validate(manifest, version, strict=True)


def test_the_validator_notices_a_wrong_key():
    worker = render(MINIMAL)["Deployment/welltally-worker"]
    worker["spec"]["template"]["spec"]["enableServiceLink"] = False
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(worker, "1.30", strict=True)


def grouped(*names, group=None, **more):
    sites = {
        name: {"file": LIVE_SITE.replace('id = "live"', f'id = "{name}"'), "group": "north"} | more
        for name in names
    }
    alone = {"live": {"file": LIVE_SITE}}
    return MINIMAL | {"sites": alone | sites, "groups": {"north": group or {}, "empty": {}}}


def test_a_group_is_one_edge_that_a_new_site_does_not_restart():
    group = {"storage": {"size": "50Gi"}, "secretFiles": "keys"}
    two, three = (render(grouped(*names, group=group)) for names in ("ab", "abc"))
    assert set(three["ConfigMap/welltally-edge-north"]["data"]) == {"a.toml", "b.toml", "c.toml"}
    edge = three["StatefulSet/welltally-edge-north"]
    assert edge == two["StatefulSet/welltally-edge-north"]
    assert edge["spec"]["template"]["spec"]["containers"][0]["args"] == ["edge", "/site"]
    assert "50Gi" in str(edge["spec"]["volumeClaimTemplates"])
    kubernetes_validate.validate(edge, "1.30", strict=True)
    assert "StatefulSet/welltally-edge-a" not in three
    ungrouped = render(MINIMAL | {"sites": {"live": {"file": LIVE_SITE}}})
    assert all(three[name] == manifest for name, manifest in ungrouped.items())


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (grouped("a") | {"groups": {}}, "there is no groups.north"),
        (grouped("a", inboxClaim="logger"), "give this under groups.north"),
        (grouped("a", "b", "c", group={"spoolLimitMb": 2000}), "times the 3 sites"),
        (grouped() | {"groups": {"live": {}}}, "would share one edge"),
    ],
)
def test_a_group_that_cannot_work_is_refused(values, words):
    with pytest.raises(helm.HelmError, match=words):
        render(values)


def test_old_workers_are_all_stopped_as_new_ones_start():
    strategy = render(MINIMAL)["Deployment/welltally-worker"]["spec"]["strategy"]
    assert strategy["rollingUpdate"] == {"maxSurge": 0, "maxUnavailable": "100%"}


def test_every_pod_is_confined(manifests):
    for pod in pods(manifests).values():
        spec, (container,) = pod["spec"], pod["spec"]["containers"]
        assert spec["securityContext"]["runAsNonRoot"]
        assert spec["enableServiceLinks"] is spec["automountServiceAccountToken"] is False
        assert container["securityContext"] == {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        }
        assert container["resources"]["limits"]["memory"]
        assert container["readinessProbe"]
        assert re.search(r":\d", container["image"])


def test_every_reference_leads_somewhere(manifests):
    labels = [pod["metadata"]["labels"].items() for pod in pods(manifests).values()]
    for manifest in manifests.values():
        spec = manifest.get("spec", {})
        if selector := spec.get("selector"):
            assert any(selector.get("matchLabels", selector).items() <= one for one in labels)
        if pod := spec.get("template", {}).get("spec"):
            claims = [claim["metadata"] for claim in spec.get("volumeClaimTemplates", [])]
            mounted = {mount["name"] for mount in pod["containers"][0]["volumeMounts"]}
            assert mounted == {volume["name"] for volume in pod["volumes"] + claims}
            for name in re.findall(r"'configMap': \{'name': '(.*?)'", str(pod)):
                assert f"ConfigMap/{name}" in manifests
        if "serviceName" in spec:
            assert f"Service/{spec['serviceName']}" in manifests


def test_secrets_are_only_referred_to(manifests):
    assert not [name for name in manifests if name.startswith("Secret/")]
    for pod in pods(manifests).values():
        for name, value in variables(pod).items():
            if re.search("PASSWORD|TOKEN", name):
                assert value in (None, "unused", f"/secrets/{name}")


def test_each_service_gets_its_own_settings_and_secrets():
    found = {name: variables(pod) for name, pod in pods(render(EVERYTHING)).items()}
    for name, given in found.items():
        assert given["WELLTALLY_KAFKA"] == "kafka-0:9093,kafka-1:9093"
        assert given["WELLTALLY_RETENTION_DAYS"] == "0.5"
        assert ("WELLTALLY_DATABASE_PASSWORD_FILE" in given) == (name == "sink")
        assert ("WELLTALLY_INFLUX_TOKEN_FILE" in given) == (name == "sink")
    assert found["edge-live"]["WELLTALLY_SPOOL_LIMIT_MB"] == "2000000"
    assert found["worker"]["WELLTALLY_CHECKPOINT_SECONDS"] == "0"
    assert found["sink"]["WELLTALLY_INFLUX_ORG"] == "no"
    assert found["sink"]["PGSSLMODE"] == "verify-full"


def test_a_service_can_have_a_login_variables_and_volumes_of_its_own():
    found = pods(render(EVERYTHING))
    worker, sink = variables(found["worker"]), variables(found["sink"])
    assert worker["WELLTALLY_KAFKA_MAX_MESSAGE_BYTES"] == "8388608"
    assert worker["WELLTALLY_KAFKA_COMPRESSION"] == "none"
    assert worker["WELLTALLY_KAFKA_KEY"] == "/secrets/WELLTALLY_KAFKA_KEY"
    assert ("WELLTALLY_KAFKA_USER" in worker, "WELLTALLY_KAFKA_CERT" in sink) == (False, False)
    assert (worker["TZ"], sink["TZ"], sink["WELLTALLY_PREFIX"]) == ("UTC", None, "all")
    assert len(found["sink"]["spec"]["containers"][0]["env"]) == len(sink)
    assert [name for name, pod in found.items() if "/reports" in str(pod)] == ["sink"]


def test_pods_use_the_account_that_is_made_or_named():
    def accounts(manifests):
        return {pod["spec"].get("serviceAccountName") for pod in pods(manifests).values()}

    made, named = render(EVERYTHING), render(MINIMAL | {"serviceAccount": {"name": "ours"}})
    assert made["ServiceAccount/welltally"]["metadata"]["annotations"]
    assert not [name for name in named if name.startswith("ServiceAccount")]
    assert list(map(accounts, (made, named, render(MINIMAL)))) == [{"welltally"}, {"ours"}, {None}]


def test_workers_are_spread_over_nodes():
    worker = pods(render(MINIMAL))["worker"]
    (spread,) = worker["spec"]["topologySpreadConstraints"]
    assert spread["topologyKey"] == "kubernetes.io/hostname"
    assert spread["labelSelector"] == {"matchLabels": worker["metadata"]["labels"]}


def test_the_backup_runs_beside_the_sink_on_its_volume_with_only_the_ledgers_secrets():
    manifests = render(EVERYTHING)
    sink, job = pods(manifests)["sink"], backup_pod(manifests)
    spec = job["spec"]
    (beside,) = spec["affinity"]["podAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    assert beside["labelSelector"] == {"matchLabels": sink["metadata"]["labels"]}
    assert job["metadata"]["labels"] != sink["metadata"]["labels"]
    claims = [one.get("persistentVolumeClaim", {}).get("claimName") for one in spec["volumes"]]
    assert list(filter(None, claims)) == ["data-welltally-sink-0", "backups"]
    for same in ("tolerations", "securityContext", "serviceAccountName"):
        assert spec[same] == sink["spec"][same]
    assert spec["containers"][0]["args"] == ["backup", "/backups", "--keep", "30"]
    assert "WELLTALLY_DATABASE_PASSWORD_FILE" in variables(job)
    assert not re.search("KAFKA|INFLUX|NOTIFY|Probe|prometheus", str(job))
    assert "CronJob/welltally-backup" not in render(MINIMAL)


def test_values_that_an_earlier_release_stored_still_render():
    """`helm upgrade --reuse-values` gives none of the newer defaults."""
    newer = dict.fromkeys(["backup", "serviceAccount", "extraEnv", "extraVolumes", "notify"])
    older = kafka(**dict.fromkeys(["cert", "key", "maxMessageBytes", "compression"]))
    given = variables(pods(render(MINIMAL | newer | older))["sink"])
    assert not re.search("COMPRESSION|BYTES|NOTIFY", str(given))


def test_a_site_has_its_own_secrets_inbox_and_place():
    found = pods(render(EVERYTHING))
    pad, live = found["edge-pad-7"]["spec"], found["edge-live"]["spec"]
    assert pad["containers"][0]["envFrom"] == [{"secretRef": {"name": "pad-7-passwords"}}]
    assert "pad-7-keys" in str(pad["volumes"])
    assert "pad-7-logger" in str(pad["volumes"])
    assert pad["nodeSelector"] == {"field": "north"}
    assert "pad-7" not in str(live)
    assert "runAsUser" not in pad["securityContext"]


@pytest.mark.parametrize(
    "text",
    [
        LIVE_SITE + "# {{ .Values }} $(HOME) \\ 'Ærfugl' °C\t\n# ---\n",
        "\ufeff" + LIVE_SITE.replace("\n", "\r\n"),
        "  " + LIVE_SITE.rstrip(),
    ],
    ids=["templates and accents", "from Notepad", "indented"],
)
def test_a_site_file_arrives_unchanged_and_restarts_only_its_edge(text):
    before = pods(render(EVERYTHING))
    after = render(EVERYTHING | {"sites": EVERYTHING["sites"] | {"live": {"file": text}}})
    assert after["ConfigMap/welltally-edge-live"]["data"] == {"site.toml": text}
    assert [name for name, pod in pods(after).items() if pod != before[name]] == ["edge-live"]


def test_grafanas_files_arrive_unchanged_but_for_the_address():
    manifests = render(EVERYTHING)
    for folder, label in {"dashboards": "grafana_dashboard", "alerting": "grafana_alert"}.items():
        found = manifests[f"ConfigMap/welltally-grafana-{folder}"]
        files = (CHART / "files/grafana" / folder).iterdir()
        assert found["data"] == {path.name: path.read_text(encoding="utf-8") for path in files}
        assert found["metadata"]["labels"][label] == "1"
    text = manifests["ConfigMap/welltally-grafana-datasources"]["data"]["welltally.yaml"]
    (source,) = yaml.safe_load(text)["datasources"]
    assert (source["url"], source["jsonData"]["dbName"]) == ("https://influx:8086", "2026")
    assert source["secureJsonData"] == {"httpHeaderValue1": "Token ${WELLTALLY_INFLUX_TOKEN}"}


@pytest.mark.parametrize(
    ("emails", "webhook"), [(["a@example.com", "b@example.com"], False), ([], True)]
)
def test_addresses_and_a_login_give_the_files_that_export_would(emails, webhook):
    values = {"emails": emails, "webhook": webhook, "influxUser": "reader"}
    manifests = render(MINIMAL | {"influx": {"url": "http://influx:8086"}, "grafana": values})
    exported = files(
        resources(
            "metric",
            "http://influx:8086",
            "welltally",
            "${WELLTALLY_INFLUX_PASSWORD}",
            user="reader",
            emails=emails,
            webhook="${WELLTALLY_ALERT_WEBHOOK}" * webhook,
        )
    )
    for folder in ("datasources", "alerting"):
        text = manifests[f"ConfigMap/welltally-grafana-{folder}"]["data"]["welltally.yaml"]
        assert yaml.safe_load(text) == yaml.safe_load(exported[f"{folder}/welltally.yaml"])


def test_the_evaluations_grafana_gets_its_variables_and_the_sink_its_days():
    values = EVALUATION | {"grafana": {"webhook": True}, "influx": {"liveDays": 0}}
    with pytest.raises(helm.HelmError, match=r"evaluation\.grafanaVariables"):
        render(values)
    found = pods(render(values | {"evaluation": values["evaluation"] | {"grafanaVariables": "v"}}))
    assert found["grafana"]["spec"]["containers"][0]["envFrom"] == [{"secretRef": {"name": "v"}}]
    assert variables(found["sink"])["WELLTALLY_INFLUX_LIVE_DAYS"] == "0"
    assert variables(found["sink"])["WELLTALLY_NOTIFY_LINK"] == "http://127.0.0.1:3000"


def test_only_the_sink_gets_the_receivers_from_a_secret_and_the_link():
    notify = {"urls": {"secret": "pager", "key": "urls"}, "link": "https://example.com/{site}"}
    found = pods(render(MINIMAL | {"notify": notify | {"repeatMinutes": 7.5}}))
    given = variables(found["sink"])
    assert given["WELLTALLY_NOTIFY_REPEAT_MINUTES"] == "7.5"
    assert given["WELLTALLY_NOTIFY_LINK"] == notify["link"]
    item = {"key": "urls", "path": given["WELLTALLY_NOTIFY_FILE"].removeprefix("/secrets/")}
    (volume,) = (one for one in found["sink"]["spec"]["volumes"] if one["name"] == "secrets")
    assert {"secret": {"name": "pager", "items": [item]}} in volume["projected"]["sources"]
    assert [name for name, pod in found.items() if "NOTIFY" in str(pod)] == ["sink"]


def test_the_evaluation_is_wired_to_its_own_servers():
    manifests = render(EVALUATION, release="trial")
    sink = variables(pods(manifests)["sink"])
    for variable in ("WELLTALLY_KAFKA", "WELLTALLY_DATABASE", "WELLTALLY_INFLUX"):
        host, port = re.search(r"([\w-]+):(\d+)", sink[variable]).groups()
        assert manifests[f"Service/{host}"]["spec"]["ports"][0]["port"] == int(port)
    source = manifests["ConfigMap/trial-welltally-grafana-datasources"]["data"]["welltally.yaml"]
    assert sink["WELLTALLY_INFLUX"] in source


def test_the_manuals_values_render():
    assert set(pods(render(documented_values()))) == {"worker", "sink"}


def test_the_chart_has_the_packages_version():
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def kafka(**more):
    return {"kafka": MINIMAL["kafka"] | more}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"image": {}}, "image.repository: build"),
        ({"kafka": {}}, "kafka.brokers: list"),
        ({"workers": {"replicas": 3}}, "workers"),
        ({"worker": {"replicas": 13}}, "beyond kafka.partitions"),
        (kafka(user="me"), "go together"),
        ({"sink": {"kafka": {"key": key("tls.key")}}}, "sink.kafka.key needs"),
        ({"backup": {"claim": "data-welltally-sink-0"}}, "own volume"),
        ({"extraVolumes": [{"name": "data", "emptyDir": {}}]}, "another name"),
        (kafka(user="me", password="hunter2"), "/kafka/password"),
        (kafka(user="me", password={"secret": "logins"}), "/kafka/password"),
        (kafka(user="me", password=key("kafka"), mechanism="PLAIN"), "in the clear"),
        ({"database": {"url": "postgresql://me:hunter2@db/ledger"}}, "database.password"),
        ({"database": {"url": "postgresql://db/ledger?password=hunter2"}}, "database.password"),
        ({"influx": {"url": "http://me:hunter2@influx:8086"}}, "influx.token"),
        ({"influx": {"url": "http://influx:8086?p=hunter2"}}, "influx.token"),
        ({"edge": {"storage": {"size": "2Gi"}}}, "edge.storage.size"),
        ({"podSecurityContext": {"runAsUser": 0}}, "runAsUser"),
        ({"evaluation": EVALUATION["evaluation"]}, "brings its own servers"),
        ({"kafka": {}, "evaluation": {"enabled": True}}, "evaluation.password"),
        ({"sites": {"Pad_7": {"file": LIVE_SITE}}}, "Pad_7"),
        ({"sites": {"p" * 40: {"file": LIVE_SITE}}}, "shorten"),
        ({"sites": {"pad": {"file": "sites/pad.toml"}}}, "--set-file"),
        ({"sites": {"a": {"file": LIVE_SITE}, "b": {"file": LIVE_SITE}}}, "one edge"),
    ],
)
def test_wrong_values_are_refused_without_repeating_a_password(values, message):
    with pytest.raises(helm.HelmError, match=message) as refusal:
        render(MINIMAL | values)
    assert "hunter2" not in str(refusal.value)
