"""The Mosquitto broker on loopback, and a client that plays the field."""

import getpass
import os
import shutil
import signal
import socket
import subprocess

import pytest

from tests.servers import free_port, unavailable, wait_until

USER, PASSWORD = "meter", "correct horse"


class Mosquitto:
    """`port` is open to all. `tls_port` exists after `secure`."""

    def __init__(self, program, folder):
        self._program, self._folder = program, folder
        self.port, self.tls_port = free_port(), None
        self._settings = [
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            "max_queued_messages 100000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
        ]
        self._process = self._client = None
        self.seen = []
        """Every message since the start, as topic and payload."""

    def secure(self, certificate, key, client_certificate):
        """Add a listener that demands TLS, that client certificate, and USER with PASSWORD."""
        passwords = self._folder / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, USER, PASSWORD], check=True)
        self.tls_port = free_port()
        self._settings += [
            f"listener {self.tls_port} 127.0.0.1",
            f"password_file {passwords}",
            f"certfile {certificate}",
            f"keyfile {key}",
            f"cafile {client_certificate}",
            "require_certificate true",
        ]
        self.stop()
        self.start()

    def start(self):
        from paho.mqtt.client import CallbackAPIVersion, Client

        settings = self._folder / "mosquitto.conf"
        settings.write_text("\n".join(self._settings) + "\n")
        with (self._folder / "mosquitto.log").open("a") as log:
            self._process = subprocess.Popen([self._program, "-c", settings], stderr=log)
        wait_until(self._listening, "mosquitto to listen")
        subscribed = []
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _, __, got: self.seen.append((got.topic, got.payload))
        self._client.on_subscribe = lambda *_: subscribed.append(True)
        self._client.connect("127.0.0.1", self.port)
        self._client.subscribe("#")
        self._client.loop_start()
        wait_until(lambda: subscribed, "the test's own subscription")

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.tls_port or self.port)) == 0

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, retain=retain).wait_for_publish(60)

    def freeze(self):
        """Stop answering with the sockets left open, as a dropped satellite link does."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def stop(self):
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process = self._client = None


@pytest.fixture
def mosquitto(tmp_path_factory):
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None:
        unavailable("install the MQTT broker: apt-get install mosquitto")
    broker = Mosquitto(program, tmp_path_factory.mktemp("mosquitto"))
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()
