"""What a container would be given, read from a pod or the Compose file, and run as a process.

Mounts become folders, and addresses are moved to loopback. Nothing else is changed.
"""

import os
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from tests.servers import free_port
from tests.servers.services import Service

CHECKOUT = Path(__file__).resolve().parents[2]
COMPOSE = yaml.safe_load((CHECKOUT / "compose.yaml").read_text())
DOCKERFILE = (CHECKOUT / "Dockerfile").read_text().replace("\\\n", " ")


def instructions(word):
    """The arguments of each such instruction in the Dockerfile."""
    return re.findall(rf"^{word} (.*)", DOCKERFILE, re.M)


@dataclass
class Container:
    command: list[str]
    env: dict[str, str]
    writable: list[str] = field(default_factory=list)
    read_only: dict[str, dict[str, str]] = field(default_factory=dict)
    """By mount point: the text of each file."""

    def in_our_image(self):
        given = dict(pair.split("=") for line in instructions("ENV") for pair in line.split())
        del given["PATH"]
        self.command = [*yaml.safe_load(instructions("ENTRYPOINT")[-1]), *self.command]
        self.env = given | self.env
        return self


def from_pod(pod, manifests, secrets):
    """`secrets` stands for the Secrets that exist: by name, the text of each key."""
    (spec,) = pod["spec"]["containers"]

    def files(source):
        if "projected" in source:
            return {k: v for one in source["projected"]["sources"] for k, v in files(one).items()}
        if "configMap" in source:
            return manifests[f"ConfigMap/{source['configMap']['name']}"]["data"]
        keys, items = secrets[source["secret"]["name"]], source["secret"].get("items")
        return {item["path"]: keys[item["key"]] for item in items} if items else keys

    container = Container(spec["args"], {one["name"]: one["value"] for one in spec.get("env", [])})
    volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
    for mount in spec["volumeMounts"]:
        if mount.get("readOnly"):
            container.read_only[mount["mountPath"]] = files(volumes[mount["name"]])
        else:
            container.writable.append(mount["mountPath"])
    return container


def interpolated(text, shell):
    """The forms `${NAME:-text}` and `${NAME:+text}` of the Compose specification."""
    return re.sub(
        r"\$\{(\w+):([-+])(.*?)\}",
        lambda m: shell.get(m[1], m[3]) if m[2] == "-" else m[3] * (m[1] in shell),
        text,
    )


def from_compose(name):
    service = COMPOSE["services"][name]
    temporary = [mount.partition(":")[0] for mount in service["tmpfs"]]
    given = {name: interpolated(text, {}) for name, text in service.get("environment", {}).items()}
    container = Container(service["command"], given, temporary)
    for source, target, *options in (mount.split(":") for mount in service.get("volumes", [])):
        if options == ["ro"]:
            found = (CHECKOUT / source).glob("[!.]*")
            container.read_only[target] = {path.name: path.read_text() for path in found}
        else:
            container.writable.append(target)
    return container


class Process(Service):
    """`moved` has what stands for each address or path; port 9464 becomes `port`."""

    def __init__(self, container, root, moved):
        self.root, self.port, self._container = root, free_port(), container
        mounts = [*container.writable, *container.read_only]
        self._moved = moved | {mount: f"{root}{mount}" for mount in mounts}
        self._moved |= {
            f"{host}:9464": f"127.0.0.1:{self.port}" for host in ("0.0.0.0", "127.0.0.1")
        }
        for mount in mounts:
            Path(self.local(mount)).mkdir(parents=True)
        for mount, files in container.read_only.items():
            for name, text in files.items():
                Path(self.local(mount), name).write_text(self.local(text))
        self._given = set(root.rglob("*"))
        self._arguments, self._log = container.command, root.with_suffix(".log")
        self.start()

    def local(self, text):
        names = "|".join(map(re.escape, self._moved))
        return re.sub(rf"(?<![\w.-])({names})(?![\w-])", lambda m: self._moved[m[0]], text)

    def start(self):
        with self._log.open("ab") as output:
            command = map(self.local, self._container.command)
            self.process = subprocess.Popen(
                list(command), stdout=output, stderr=output, **self._surroundings()
            )

    def execute(self, *command):
        """As `kubectl exec` and `docker compose exec` do."""
        command = [self.local(part) for part in command]
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
            **self._surroundings(),
        )

    def stray_writes(self):
        """What a read-only root would have refused, of paths that are relative or were given."""
        writable = [self.local(mount) for mount in self._container.writable]
        new = set(self.root.rglob("*")) - self._given
        return {path for path in new if not any(map(path.is_relative_to, writable))}

    def _surroundings(self):
        env = {name: self.local(value) for name, value in self._container.env.items()}
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env["HOME"] = str(self.root)
        return {"env": env, "cwd": f"{self.root}{instructions('WORKDIR')[-1]}"}
