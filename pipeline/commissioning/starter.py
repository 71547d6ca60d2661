"""The files that `welltally init` writes."""

import math
from importlib.resources import files


def starter_files() -> dict[str, str]:
    site = files("pipeline.commissioning").joinpath("starter_site.toml")
    rows = ["time,DP,Static,Temperature"]
    for second in range(3600):
        swing = math.sin(2 * math.pi * second / 600)
        time = f"2026-03-02 08:{second // 60:02}:{second % 60:02}"
        rows.append(f"{time},{250 + 25 * swing:.2f},{50 - 0.4 * swing:.3f},35.0")
    return {
        "site.toml": site.read_text(encoding="utf-8"),
        "logs/sample.csv": "\n".join(rows) + "\n",
    }
