"""The package as users install it, outside the checkout."""

import json
import shutil
import subprocess
import sys

import pytest
from support import FIXTURES, ROOT


def call(*command, cwd, check=True):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_run_works_on_the_base_install_and_demo_with_the_host_extra(tmp_path, route):
    copy, venv = tmp_path / "copy", tmp_path / "venv"
    for name in call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    if route == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", copy, cwd=tmp_path)
        url = next(tmp_path.glob("*.whl")).as_uri()
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "copy"]):
            call("git", *command, cwd=copy)
        url = f"git+file://localhost{copy}"  # older pips insist on a host
    call(sys.executable, "-m", "venv", "--without-pip", venv, cwd=tmp_path)
    install = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-compile"]
    edge = venv / "bin/edge"

    call(*install, f"rehab-edge @ {url}", cwd=tmp_path)
    bundle, source = FIXTURES / "bundle_v1_best.bundle", f"replay:{FIXTURES / 'recording_v1.npz'}"
    summary = call(edge, "run", "--bundle", bundle, "--source", source, "--fast", "--json", cwd=tmp_path).stdout
    assert json.loads(summary)["cues"] == 1
    refused = call(edge, "demo", cwd=tmp_path, check=False)
    assert refused.returncode == 1 and "host extra" in refused.stderr

    call(*install, f"rehab-edge[host] @ {url}", cwd=tmp_path)
    summary = json.loads(call(edge, "demo", "--seconds", 8, "--json", cwd=tmp_path).stdout)
    assert summary["steps"] > 20 and summary["cues"] >= 1 and "deadline_misses" in summary
    shutil.rmtree(venv)
