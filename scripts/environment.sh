# Sourced by the other scripts. `prepare EXTRA...` makes .venv hold the package with those extras.
root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
# For pytest. Workers take whole files, in the order that tests/conftest.py gives them.
parallel=(--numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder)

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
    local extra extras wanted missing=()
    wanted=$({ echo "$root"; cat "$root/pyproject.toml" "$root/scripts/constraints.txt"; } | cksum)
    for extra in "$@"; do
        [ "$(cat "$venv/.installed-$extra" 2>/dev/null)" = "$wanted" ] || missing+=("$extra")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    extras=$(IFS=,; echo "${missing[*]}")
    echo "Setting up $venv ($extras). This takes a few minutes, once." >&2
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || create
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint scripts/constraints.txt --editable ".$([ "$extras" = run ] || echo "[$extras]")") >&2
    for extra in "${missing[@]}" run; do  # written last, so an interrupted install is done again
        echo "$wanted" >"$venv/.installed-$extra"
    done
}
