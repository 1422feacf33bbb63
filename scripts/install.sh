#!/bin/sh
# Usage: scripts/install.sh PIP WHAT...   Installs WHAT with the tested versions, and PyTorch's build for this machine.
# TORCH=cpu or TORCH=default chooses the build. TORCH_INDEX names the index of the CPU build.
set -eu
pip=$1
shift
constraints="$(dirname "$0")/../constraints.txt"

if [ -z "${TORCH:-}" ]; then
    if nvidia-smi --list-gpus >/dev/null 2>&1; then TORCH=default; else TORCH=cpu; fi
fi
case $TORCH in
cpu)
    "$pip" install --quiet --no-deps --constraint "$constraints" --retries 1 --timeout 10 \
        --index-url "${TORCH_INDEX:-https://download.pytorch.org/whl/cpu}" torch 2>/dev/null ||
        echo "PyTorch's CPU build is out of reach. Taking pip's default, which may be several GB." >&2
    ;;
default) ;;
*)
    echo "TORCH is $TORCH. Give cpu or default." >&2
    exit 2
    ;;
esac
"$pip" install --quiet --constraint "$constraints" "$@"
