"""The demo, from a wheel and from git, outside the checkout."""

import re
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(origin, tmp_path):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    package = f"git+{CHECKOUT.as_uri()}"
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, CHECKOUT)
        (package,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", package)
    # The libraries are borrowed from this environment; its link to the checkout is not.
    packages = run(python, "-c", "import site; print(site.getsitepackages()[0])").strip()
    Path(packages, "libraries.pth").write_text(site.getsitepackages()[0])
    assert packages in run(python, "-c", "import pipeline; print(pipeline.__file__)", cwd=tmp_path)

    shown = run(python.with_name("welltally"), "demo", "--fast", "--data", "data", cwd=tmp_path)
    off = {
        run: float(x) for run, x in re.findall(r"^ +(\S+) .* ([-+][\d.]+) %", shown, re.MULTILINE)
    }
    assert min(off.pop("gas-check"), off.pop("well-b")) > 1  # made to drift
    assert off == pytest.approx(dict.fromkeys(["gas", "oil", "export"], 0), abs=0.01)
