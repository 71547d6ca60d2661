"""The demo, from a wheel and from git, outside the checkout."""

import re
import site
import subprocess
import sys
import venv
from pathlib import Path

import httpx
import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def look_at_its_console(demo, folder):
    """Gives what the demo printed before its link."""
    command, shown = [*demo, "--serve", "--http", "0"], ""
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            while "/sign-in" not in shown and (line := process.stdout.readline()):
                shown += line
            with httpx.Client(follow_redirects=True, timeout=60, trust_env=False) as browser:
                now = browser.get(shown.split()[-1])
                pages = re.findall(r'(?:href|src)="(/(?:static|alarms)/[^"]+)"', now.text)
                answers = [browser.get(now.url.join(page)) for page in pages]
        finally:
            process.terminate()
    assert process.returncode == 0
    assert {answer.status_code for answer in answers} == {200}
    titles = re.findall("<figcaption>(.*)", "".join(answer.text for answer in answers))
    assert {"downhole_p, bara", "gas-check against gas, %", "b_whp, bara"} <= set(titles)
    return shown


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(origin, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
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

    demo = python.with_name("welltally"), "demo", "--fast", "--data", "data"
    shown = look_at_its_console(demo, tmp_path) if origin == "wheel" else run(*demo, cwd=tmp_path)
    off = {
        run: float(x) for run, x in re.findall(r"^ +(\S+) .* ([-+][\d.]+) %", shown, re.MULTILINE)
    }
    assert min(off.pop("gas-check"), off.pop("well-b")) > 1  # made to drift
    assert off == pytest.approx(dict.fromkeys(["gas", "oil", "export"], 0), abs=0.01)
