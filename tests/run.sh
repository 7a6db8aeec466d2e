#!/usr/bin/env bash
# Install napari-gml into .venv and run its tests; arguments go to pytest.
# On Linux with no display, the window's tests run under Xvfb, which this installs if need be.
set -euo pipefail
cd "$(dirname "$0")/.."

SYSTEM_PACKAGES=(
    xvfb xauth libgl1 libgl1-mesa-dri libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1
    fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0
    libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0
    libxcb-xinerama0
)

apt_install() {
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@"
}

display=(env)
if [ "$(uname)" = Linux ]; then
    if command -v apt-get >/dev/null; then
        python3 -c "import ensurepip" 2>/dev/null || apt_install python3-venv
        # A dry run also knows packages that a newer release has renamed.
        if ! plan=$(apt-get install -s --no-upgrade "${SYSTEM_PACKAGES[@]}" 2>&1) ||
            grep -q '^Inst ' <<<"$plan"; then
            apt_install "${SYSTEM_PACKAGES[@]}"
        fi
    fi
    if [ -z "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; then
        command -v xvfb-run >/dev/null || { echo "Install Xvfb, Mesa and Qt's xcb libraries." >&2; exit 1; }
        display=(xvfb-run -a -s "-screen 0 1600x1000x24")
    fi
fi

[ -x .venv/bin/pip ] || python3 -m venv .venv
.venv/bin/pip install -q -e ".[dev]"
# BLAS threads of two processes would spin against each other.
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
# Two processes. All tests of the window stay in one, so that they never compete for focus.
"${display[@]}" .venv/bin/pytest -n 2 --dist loadgroup "$@"
