from metering.site.site_file import parse_site_file
from pipeline.embedded.foreground import run_site
from tests.pipeline.accounts.pad import Pad


def test_the_summary_counts_each_day_once_before_in_and_after_a_whole_month(tmp_path):
    pad = Pad(tmp_path).log(0, 32 * 24)  # 30 January to 2 March
    pad.edit('"30 min"', '"1 h"')
    summary = run_site(parse_site_file(pad.site.read_bytes(), pad.site), pad.data, None, None)
    [line] = [line for line in summary if line.startswith("b: ")]
    assert "oil_sm3 2,304.5" in line  # 3 m3/h for 768 h, and for the last row's 10 minutes
