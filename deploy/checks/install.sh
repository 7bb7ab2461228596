#!/usr/bin/env bash
# Install the committed code in a fresh environment, from a wheel or from git, and run both levels.
# With `lowest`, every dependency comes in the lowest version that setup.cfg allows.
set -euo pipefail
repository=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv environment
source=git+file://$repository
if [ "$1" = wheel ]; then
    git clone --quiet "$repository" clone
    environment/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./clone
    rm -rf clone
    source=$(echo wheels/*.whl)
fi
pins=$repository/requirements.lock
if [ "$1" = lowest ]; then
    pins=lowest.txt
    git -C "$repository" show HEAD:setup.cfg \
        | sed -nE '/^install_requires/,/^$/s/^ +([^ ]+) >=([^,]+).*/\1==\2/p' > $pins
fi
environment/bin/pip install --quiet --no-compile --constraint "$pins" "$source"
# Limits on threads are void if threadpoolctl does not know NumPy's BLAS.
environment/bin/python -c 'import numpy, threadpoolctl; assert threadpoolctl.threadpool_info()'

export TRACTREL_CACHE=$scratch/cache
environment/bin/tractrel-tools demo bids --people 1
environment/bin/tractrel bids out participant --atlas bids/sourcedata/demo --fill-candidates 1000
environment/bin/tractrel bids out group
test -s out/group.html
echo "Installed ($1), tractrel ran both levels."
