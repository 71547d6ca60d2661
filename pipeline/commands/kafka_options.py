"""The options of every command that talks to Kafka."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.secrets import read_secret
from metering.errors import InputError

if TYPE_CHECKING:
    from ssl import SSLContext

    from connectors.kafka.cluster import Cluster


def option(flag: str, text: str, **more: Any) -> Any:
    """An option that WELLTALLY_FLAG can give as well."""
    variable = "WELLTALLY_" + flag.removeprefix("--").replace("-", "_").upper()
    return typer.Option(flag, envvar=variable, help=text, **more)


class Mechanism(StrEnum):
    SCRAM_SHA_512 = "SCRAM-SHA-512"
    SCRAM_SHA_256 = "SCRAM-SHA-256"
    PLAIN = "PLAIN"


class Compression(StrEnum):
    ZSTD = "zstd"
    LZ4 = "lz4"
    SNAPPY = "snappy"
    GZIP = "gzip"
    NONE = "none"


@dataclass(frozen=True)
class KafkaOptions:
    kafka: Annotated[str, option("--kafka", "Brokers, with commas between.", metavar="HOST:PORT")]
    prefix: Annotated[str, option("--prefix", "The start of every topic's name.")] = "welltally"
    kafka_tls: Annotated[bool, option("--kafka-tls", "Connect with TLS.")] = False
    kafka_ca: Annotated[
        Path | None,
        option("--kafka-ca", "The authority to trust, in PEM; implies TLS.", metavar="FILE"),
    ] = None
    kafka_cert: Annotated[
        Path | None,
        option("--kafka-cert", "A client certificate, in PEM; implies TLS.", metavar="FILE"),
    ] = None
    kafka_key: Annotated[
        Path | None, option("--kafka-key", "Its key, unless that is in its file.", metavar="FILE")
    ] = None
    kafka_user: Annotated[
        str | None, option("--kafka-user", "SASL user. Password: WELLTALLY_KAFKA_PASSWORD.")
    ] = None
    kafka_mechanism: Annotated[
        Mechanism, option("--kafka-mechanism", "SASL mechanism.", case_sensitive=False)
    ] = Mechanism.SCRAM_SHA_512
    kafka_max_message_bytes: Annotated[
        int,
        option(
            "--kafka-max-message-bytes",
            "The largest message that the topics take.",
            min=2**17,
            max=2**25,
        ),
    ] = 2**20
    kafka_compression: Annotated[
        Compression, option("--kafka-compression", "Of what is sent.", case_sensitive=False)
    ] = Compression.ZSTD

    def cluster(self) -> "Cluster":
        from connectors.kafka.cluster import Cluster, Login, parse_servers

        tls, login = self._tls(), None
        if self.kafka_user:
            if not (password := read_secret("WELLTALLY_KAFKA_PASSWORD")):
                raise InputError(
                    "--kafka-user needs WELLTALLY_KAFKA_PASSWORD or WELLTALLY_KAFKA_PASSWORD_FILE"
                )
            if self.kafka_mechanism is Mechanism.PLAIN and not tls:
                raise InputError("PLAIN would send the password in the clear; add --kafka-tls")
            login = Login(self.kafka_user, password, self.kafka_mechanism.value)
        codec = None if self.kafka_compression is Compression.NONE else self.kafka_compression.value
        return Cluster(parse_servers(self.kafka), tls, login, self.kafka_max_message_bytes, codec)

    def _tls(self) -> "SSLContext | None":
        from connectors.kafka.cluster import add_client_certificate, tls_context

        if self.kafka_key and not self.kafka_cert:
            raise InputError("--kafka-key needs its certificate in --kafka-cert")
        if not (self.kafka_tls or self.kafka_ca or self.kafka_cert):
            return None
        context = tls_context(self.kafka_ca)
        if self.kafka_cert:
            password = read_secret("WELLTALLY_KAFKA_KEY_PASSWORD")
            add_client_certificate(context, self.kafka_cert, self.kafka_key, password)
        return context
