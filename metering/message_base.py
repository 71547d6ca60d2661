"""What every message has."""

import msgspec

FORMAT_VERSION = 1
NEWEST_VERSION = 2
"""Of the messages from the engine to the books, which a sink of format 1 would misread."""


class Message(msgspec.Struct, tag_field="type", kw_only=True):
    version: int = FORMAT_VERSION
    site: str
