# Sourced by the other scripts. `prepare EXTRA...` makes .venv hold the package with those extras.
root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

create() {
    local python
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null; then
            "$python" -m venv "$venv"
            return
        fi
    done
    echo "error: triga_lab needs Python 3.11, 3.12 or 3.13. Install one, or name it in PYTHON." >&2
    exit 1
}

prepare() {
    local extra stamp wanted
    wanted=$({ echo "$root"; cat "$root/pyproject.toml" "$root/scripts/constraints.txt"; } | cksum)
    for extra in "$@"; do
        stamp=$venv/.installed-$extra  # written last, so an interrupted install is done again
        [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && continue
        echo "Setting up $venv ($extra). This takes a few minutes, once." >&2
        "$venv/bin/python" -m pip --version >/dev/null 2>&1 || create
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --constraint scripts/constraints.txt --editable ".$([ "$extra" = run ] || echo "[$extra]")") >&2
        echo "$wanted" >"$stamp"
        echo "$wanted" >"$venv/.installed-run"
    done
}
