#!/usr/bin/env bash
# Install the mounted checkout in ~/mvalse/venv, on a node that has only Python.
# Safe to run again. Arguments go to `pip install`.
set -euo pipefail
root=~/mvalse

if ! "$root/venv/bin/python" -m pip --version >/dev/null 2>&1; then
  if ! python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "$(hostname) needs python3 3.11 or newer, with venv (on Debian: python3-venv)" >&2
    exit 1
  fi
  python3 -m venv --clear "$root/venv"
fi

# Build from a copy: a build folder kept from an earlier run could bring old code back.
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R "$root/src/." "$copy"
"$root/venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" "$copy"

# `ray submit` and `ray down` call plain `python` and `ray`, after reading ~/.bashrc.
# shellcheck disable=SC2016
line='export PATH="$HOME/mvalse/venv/bin:$PATH" # mvalse_dist'
grep -qsxF "$line" ~/.bashrc || printf '\n%s\n' "$line" >>~/.bashrc
