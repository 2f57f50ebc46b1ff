# Sourced by the other scripts: where things are, and how to speak.
# shellcheck shell=bash disable=SC2034
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$(realpath -ms "${TESTBED_VENV:-$root/.venv}")
export TESTBED_VENV=$venv
# Debian leaves the folders of tc, modprobe and Open vSwitch off an ordinary user's path.
export PATH=$PATH:/usr/sbin:/sbin

say() { echo "${0##*/}: $*" >&2; }

# fail CODE MESSAGE, with the exit codes of `testbed`: 2 bad input, 4 this machine cannot.
fail() {
    say "error: ${*:2}"
    exit "$1"
}
