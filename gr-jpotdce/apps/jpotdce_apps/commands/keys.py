"""`jpotdce keys`: writes a CURVE key pair."""

import argparse
from pathlib import Path

from jpotdce.link.endpoints import write_keys
from jpotdce_apps.output import check_output


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.name)
    public, secret = write_keys(Path(arguments.name))
    print(f"Give {public} to the other side, and keep {secret} to yourself.")
