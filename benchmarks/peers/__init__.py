"""The peers. They run in an environment of their own, which `make bench` sets up."""

from pathlib import Path

PEERS = Path(__file__).parent
PEER_PYTHON = PEERS.parents[1] / ".cache/peers/bin/python"
