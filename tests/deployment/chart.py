"""The chart, rendered by Helm's own engine."""

from pathlib import Path

import pytest
import yaml

helm = pytest.importorskip("helm_python", reason="helm-python-sdk has no wheel for this platform")

CHECKOUT = Path(__file__).resolve().parents[2]
CHART = CHECKOUT / "helm/welltally"
LIVE_SITE = (CHECKOUT / "examples/live/site.toml").read_text()
IMAGE = {"image": {"repository": "registry.example.com/welltally"}}
MINIMAL = IMAGE | {"kafka": {"brokers": ["kafka-0:9092"]}}
EVALUATION = (
    yaml.safe_load((CHART / "values-evaluation.yaml").read_text())
    | IMAGE
    | {"sites": {"live": {"file": LIVE_SITE}}}
)


def render(values, release="welltally"):
    """The manifests by `Kind/name`. As in `helm install`, the schema is checked first."""
    with helm.Chart.load(CHART) as chart:
        chart.validate_schema(chart.merge_values(values))
        files = chart.render(values, name=release, namespace="metering")
    manifests = [
        manifest
        for name, text in files.items()
        if name.endswith(".yaml")
        for manifest in yaml.safe_load_all(text)
        if manifest
    ]
    by_name = {f"{one['kind']}/{one['metadata']['name']}": one for one in manifests}
    assert len(by_name) == len(manifests)
    return by_name


def pods(manifests):
    """The pod templates by component."""
    return {
        one["metadata"]["labels"]["app.kubernetes.io/component"]: one["spec"]["template"]
        for one in manifests.values()
        if one["kind"] in ("Deployment", "StatefulSet")
    }


def backup_pod(manifests):
    return manifests["CronJob/welltally-backup"]["spec"]["jobTemplate"]["spec"]["template"]


def variables(pod):
    (container,) = pod["spec"]["containers"]
    return {one["name"]: one.get("value") for one in container.get("env", [])}
