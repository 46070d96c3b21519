import json
import subprocess
import sys


def test_lockstep_demo_designs_every_frame():
    command = [sys.executable, "-m", "jpotdce_apps", "demo", "--headless", "--lockstep", "--json"]
    lines = subprocess.check_output([*command, "--frames", "5"], text=True).splitlines()
    assert [json.loads(line)["pilots"] for line in lines] == ["designed"] * 5
