"""The certificates of an OPC UA connection."""

from dataclasses import dataclass
from typing import Self

from asyncua.client.client import Client
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from connectors.sources.live import named_file, secret
from metering.errors import InputError
from metering.site.site_file import SourcePlan

_DER = serialization.Encoding.DER
_PEM_MARK = b"-----BEGIN"


@dataclass(frozen=True, repr=False)
class Certificates:
    """All in DER, read at the start so that a wrong file shows at once."""

    own: bytes
    key: bytes
    server: bytes
    application_uri: str

    @classmethod
    def load(cls, plan: SourcePlan) -> Self:
        own = _certificate(plan, "certificate")
        server = _certificate(plan, "server_certificate")
        uris = [
            uri
            for extension in own.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
        ]
        if not uris:
            raise InputError(
                f"sources.{plan.name}.certificate: OPC UA needs a URI in its subjectAltName"
            )
        return cls(own.public_bytes(_DER), _key(plan), server.public_bytes(_DER), uris[0])

    async def secure(self, client: Client, policy: str) -> None:
        client.application_uri = self.application_uri
        await client.set_security(
            getattr(security_policies, f"SecurityPolicy{policy}"),
            self.own,
            self.key,
            server_certificate=self.server,
        )


def _certificate(plan: SourcePlan, key: str) -> x509.Certificate:
    path = named_file(plan, key)
    content = path.read_bytes()
    try:
        if _PEM_MARK in content:
            return x509.load_pem_x509_certificate(content)
        return x509.load_der_x509_certificate(content)
    except ValueError:
        raise InputError(
            f"sources.{plan.name}.{key}: {path} is not a certificate in PEM or DER"
        ) from None


def _key(plan: SourcePlan) -> bytes:
    path = named_file(plan, "private_key")
    content = path.read_bytes()
    password = secret(plan, "key_password_variable")
    is_pem = _PEM_MARK in content
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(content, password.encode() if password else None)
    except (ValueError, TypeError):
        raise InputError(
            f"sources.{plan.name}.private_key: cannot read {path} as a key in PEM or DER; "
            "an encrypted one needs the right password in `key_password_variable`"
        ) from None
    return key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
