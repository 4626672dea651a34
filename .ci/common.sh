# Sourced by the scripts beside it. It finds the real data, and makes a folder $work that is removed at the end.
source "$(dirname -- "${BASH_SOURCE[0]}")/../scripts/environment.sh"

TRIGA_LAB_DATA=${TRIGA_LAB_DATA:-$root/../shared/data}
[ -d "$TRIGA_LAB_DATA" ] || { echo "error: CI needs the real data: set TRIGA_LAB_DATA" >&2; exit 1; }
TRIGA_LAB_DATA=$(realpath -- "$TRIGA_LAB_DATA")
export TRIGA_LAB_DATA

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

apt_install() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}
