"""Installing from a wheel and from git, and the demo outside the checkout."""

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


def install(package, folder):
    """Into a new environment without the libraries. Gives its Python and its packages' folder."""
    venv.create(folder)
    python = folder / "bin/python"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-compile",
        package,
    )
    return python, Path(run(python, "-c", "import site; print(site.getsitepackages()[0])").strip())


def files_in(packages):
    found = (path for path in packages.rglob("*") if path.is_file())
    return {str(path.relative_to(packages)) for path in found if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("wheel")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        run(sys.executable, "-m", "build", "--outdir", folder, CHECKOUT)
        (wheel,) = folder.glob("*.whl")
        yield install(wheel, folder / "venv")


def test_git_gives_every_file_that_the_wheel_does(from_wheel, tmp_path):
    python, packages = install(f"git+{CHECKOUT.as_uri()}", tmp_path / "venv")
    assert python.with_name("welltally").is_file()
    changes = run("git", "status", "--porcelain", "--untracked-files", "--no-renames", cwd=CHECKOUT)
    not_committed = {line[3:] for line in changes.splitlines()}
    expected = files_in(from_wheel[1]) - not_committed - {"libraries.pth"}
    assert len(expected) > 100
    assert expected - files_in(packages) == set()


def test_an_installed_copy_runs_the_demo(from_wheel, tmp_path):
    python, packages = from_wheel
    # The libraries are borrowed from this environment; its link to the checkout is not.
    (packages / "libraries.pth").write_text(site.getsitepackages()[0])
    assert str(packages) in run(
        python, "-c", "import pipeline; print(pipeline.__file__)", cwd=tmp_path
    )

    demo = python.with_name("welltally"), "demo", "--fast", "--data", "data"
    shown = look_at_its_console(demo, tmp_path)
    off = {
        run: float(x) for run, x in re.findall(r"^ +(\S+) .* ([-+][\d.]+) %", shown, re.MULTILINE)
    }
    assert min(off.pop("gas-check"), off.pop("well-b")) > 1  # made to drift
    assert off == pytest.approx(dict.fromkeys(["gas", "oil", "export"], 0), abs=0.01)
