"""What every message has."""

import msgspec

FORMAT_VERSION = 1


class Message(msgspec.Struct, tag_field="type", kw_only=True):
    version: int = FORMAT_VERSION
    site: str
