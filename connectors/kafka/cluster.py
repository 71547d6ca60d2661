"""Where Kafka is, and how to be let in."""

import logging
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError, SaslAuthenticationFailedError, UnsupportedSaslMechanismError

from connectors.kafka.producer import Producer
from connectors.kafka.sizes import DEFAULT_LIMIT
from metering.errors import InputError

MAX_REQUEST_BYTES = 32 * 2**20
"""Producers leave the size to the broker up to here, since it judges what is compressed."""
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})")
_REFUSED_CERTIFICATE = re.compile(r"ALERT_(\w*CERTIFICATE|UNKNOWN_CA)")
_FOR_EVER_MS = 2**31 - 1


@dataclass(frozen=True)
class Login:
    user: str
    password: str = field(repr=False)
    mechanism: str


@dataclass(frozen=True)
class Cluster:
    """Making a client raises ConnectionError if Kafka is away, and InputError if it refuses."""

    servers: tuple[str, ...]
    tls: ssl.SSLContext | None = None
    login: Login | None = None
    max_message_bytes: int = DEFAULT_LIMIT
    """What every topic takes. Cut values to `sizes.room_in` of it."""
    compression: str | None = "zstd"

    @property
    def batch_bytes(self) -> int:
        """Kafka's limit is for a batch of messages as a whole."""
        return min(256 * 2**10, self.max_message_bytes // 2)

    def __str__(self) -> str:
        return ",".join(self.servers)

    def admin(self, patience_s: float = 15) -> KafkaAdminClient:
        return self._connect(KafkaAdminClient, bootstrap_timeout_ms=int(patience_s * 1000))

    def producer(self) -> KafkaProducer:
        # Giving up on one batch would let the next overtake it, so the producer never does.
        return self._connect(
            Producer,
            enable_idempotence=True,
            delivery_timeout_ms=_FOR_EVER_MS,
            compression_type=self.compression,
            batch_size=self.batch_bytes,
            linger_ms=5,
            max_request_size=MAX_REQUEST_BYTES,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )

    def consumer(self, group: str | None = None) -> KafkaConsumer:
        """A consumer that raises, and does not jump, where its offset has left the log."""
        return self._connect(
            KafkaConsumer,
            group_id=group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            fetch_max_wait_ms=100,
            max_poll_records=5000,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )

    def _connect(self, kind: Any, **more: Any) -> Any:
        opened = []

        def network_client(**settings: Any) -> Any:
            opened.append(kind.DEFAULT_CONFIG["kafka_client"](**settings))
            return opened[-1]

        causes = _ConnectionFaults()
        logger = logging.getLogger("kafka.net.manager")
        logger.addHandler(causes)
        try:
            connected = kind(**self._settings(), **more, kafka_client=network_client)
        except KafkaError as error:
            # kafka-python leaves its thread running, and an outage of hours has many attempts.
            for client in opened:
                client.close()
            raise self._explain([error, *causes.found]) from None
        finally:
            logger.removeHandler(causes)
        for client in opened:
            _fall_back_on_bootstrap_servers(client._manager.cluster)
        return connected

    def _settings(self) -> dict[str, Any]:
        transport = "SSL" if self.tls else "PLAINTEXT"
        settings = {
            "bootstrap_servers": list(self.servers),
            "client_id": "welltally",
            "reconnect_backoff_max_ms": 2000,
            "security_protocol": f"SASL_{transport}" if self.login else transport,
            "ssl_context": self.tls,
        }
        if self.login:
            settings["sasl_mechanism"] = self.login.mechanism
            settings["sasl_plain_username"] = self.login.user
            settings["sasl_plain_password"] = self.login.password
        return settings

    def _explain(self, causes: list[BaseException]) -> Exception:
        for cause in causes:
            if isinstance(cause, SaslAuthenticationFailedError | UnsupportedSaslMechanismError):
                return InputError(
                    f"Kafka at {self} refused the login; check --kafka-user, --kafka-mechanism "
                    "and WELLTALLY_KAFKA_PASSWORD"
                )
            if "CERTIFICATE_VERIFY_FAILED" in str(cause):
                return InputError(
                    f"the certificate of Kafka at {self} is not trusted, or is for another name; "
                    "give its authority with --kafka-ca"
                )
            if _REFUSED_CERTIFICATE.search(str(cause)):
                return InputError(
                    f"Kafka at {self} wants a client certificate that it trusts; check "
                    "--kafka-cert, and that it has not expired"
                )
        return ConnectionError(
            f"no answer from Kafka at {self}; check the address, and whether it needs "
            "--kafka-tls, --kafka-cert or --kafka-user"
        )


def _fall_back_on_bootstrap_servers(metadata: Any) -> None:
    """After a failed update they count as brokers, until Kafka's own list replaces them.

    After an outage, that list may have one broker. If it stops, kafka-python asks no other.
    `failed_update` is no place for this: it is not called while every broker waits for its next
    try, and a producer with a batch to send takes each try at once.
    """
    refresh = metadata.refresh_metadata
    servers = {server.node_id: server for server in metadata.bootstrap_brokers()}

    async def refresh_or_add_servers(*node: object) -> None:
        try:
            await refresh(*node)
        except KafkaError:
            metadata._brokers = metadata._brokers | servers
            raise

    metadata.refresh_metadata = refresh_or_add_servers


class _ConnectionFaults(logging.Handler):
    """kafka-python raises a timeout whatever went wrong; the cause is only in its log."""

    def __init__(self) -> None:
        super().__init__()
        self.found: list[BaseException] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.found += [item for item in record.args or () if isinstance(item, BaseException)]


def parse_servers(text: str) -> tuple[str, ...]:
    servers = tuple(server.strip() for server in text.split(","))
    for server in servers:
        found = _ADDRESS.fullmatch(server)
        if not found or not 0 < int(found[2]) < 2**16:
            # The text is not repeated: it may be a URL with a password in it.
            raise InputError("--kafka: write HOST:PORT, or several with commas between them")
    return servers


def tls_context(authority: Path | None) -> ssl.SSLContext:
    """Checks the broker's certificate and name, by default against the system's authorities."""
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError:
        raise InputError(f"--kafka-ca: cannot read {authority} as PEM certificates") from None


def add_client_certificate(
    context: ssl.SSLContext, certificate: Path, key: Path | None, password: str | None
) -> None:
    """Without `key`, the certificate's file holds the key too."""
    try:
        # With no password at all, OpenSSL would ask for one at the terminal.
        context.load_cert_chain(certificate, key, password or "")
    except OSError:
        raise InputError(
            f"--kafka-cert: cannot read {certificate} and the key in {key or 'it'} as a pair in "
            "PEM; check --kafka-key, and for a locked key WELLTALLY_KAFKA_KEY_PASSWORD"
        ) from None
