#!/usr/bin/env bash
# Installs what is missing: GNU Radio from the system's packages, then .venv on top of it.
# Usage: tools/setup.sh [test]     "test" adds what only the tests need.
set -euo pipefail
cd "$(dirname "$0")/.."
exec 1>&2  # `make demo ARGS=--json` must print nothing but JSON

apt_install() {
    if ! command -v apt-get >/dev/null; then
        echo "Missing: $*"
        echo "There is no apt here. Install these with your package manager (GNU Radio 3.10 is"
        echo "'gnuradio' in dnf, pacman, Homebrew and conda-forge), then run make again."
        echo "If GNU Radio's Python is not on PATH, name it: make setup PYTHON=/path/to/python3"
        exit 1
    fi
    local as_root=()
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || { echo "As root, run: apt-get install $*"; exit 1; }
        as_root=(sudo)
    fi
    echo "Installing system packages: $*"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@"
}

# The first python3 on PATH is often not the one that GNU Radio was built for.
gnuradio_python() {
    local candidate
    for candidate in ${PYTHON:-} /usr/bin/python3 $(type -ap python3); do
        if "$candidate" -c 'import sys; from gnuradio import gr
sys.exit(sys.prefix != sys.base_prefix or not gr.version().lstrip("v").startswith("3.10"))' \
            2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

if [ "${1:-}" = test ]; then
    missing=()
    command -v xvfb-run >/dev/null || missing+=(xvfb)
    command -v xauth >/dev/null || missing+=(xauth)
    command -v cmake >/dev/null || missing+=(cmake)
    [ ${#missing[@]} -eq 0 ] || apt_install "${missing[@]}"
fi

stamp="$PWD $(cat pyproject.toml tools/setup.sh | cksum)"
if [ "$(cat .venv/.stamp 2>/dev/null)" = "$stamp" ] &&
    .venv/bin/python -c 'from gnuradio import gr' 2>/dev/null; then
    exit 0
fi

if ! python=$(gnuradio_python); then
    apt_install gnuradio python3-venv gir1.2-gtk-3.0 fonts-dejavu-core
    python=$(gnuradio_python) || {
        echo "The system's GNU Radio is not 3.10. Debian 12 and Ubuntu 24.04 or later have it."
        exit 1
    }
fi
"$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv

"$python" -m venv --system-site-packages .venv
# GNU Radio is compiled against the system's NumPy and fails to import beside a newer one.
numpy=$("$python" -c 'import numpy; print(numpy.__version__)')
floor=$(sed -n 's/^ *"numpy>=\(.*\)",.*/\1/p' pyproject.toml)
if ! printf '%s\n' "$floor" "$numpy" | sort -C -t. -k1,1n -k2,2n; then
    echo "GNU Radio's Python has NumPy $numpy, and $floor or later is needed. Debian 12 and"
    echo "Ubuntu 24.04 or later have it. The commands that need no GNU Radio run here all the"
    echo "same: see docs/install.md."
    exit 1
fi
echo "Installing Python packages into .venv, with NumPy held at $numpy"
.venv/bin/python -m pip install --quiet --editable '.[dev]' "numpy==$numpy"
.venv/bin/python -c 'from gnuradio import gr, jpotdce'
echo "$stamp" >.venv/.stamp
