"""The edge: sources -> a spool on disk for each site -> Kafka. Collecting never waits for the link.

Each site collects in a thread of its own (`site.py`), one thread sends for all (`sender.py`), and
the main thread follows the site files (`service.py`).
"""

from pipeline.edge.service import run_edge
from pipeline.edge.site import spool_path

__all__ = ["run_edge", "spool_path"]
