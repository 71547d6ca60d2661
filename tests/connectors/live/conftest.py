import pytest

from connectors.sources.registry import open_source
from tests.connectors.live.rig import Tap, plan_of


@pytest.fixture
def tap(tmp_path):
    """Opens a source from the text of its settings and tags, and closes it afterwards."""
    sources = []

    def open_tap(source, tags, clock=None):
        plan = plan_of(f'frame_length = "50 ms"\n{source}', tags, tmp_path)
        opened = open_source(plan, None)
        sources.append(type(opened)(plan, None, clock) if clock else opened)
        return Tap(sources[-1])

    yield open_tap
    for source in sources:
        source.close()
