#!/bin/sh
# Build the sdist (of committed files) and a wheel from it into dist/, then run the demo and the command
# from that wheel in a clean environment outside the checkout. `make wheel` provides the tools.
set -eu

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python -m build --outdir "$scratch/built" .

rm -rf dist
mkdir dist
cp "$scratch"/built/*.tar.gz dist
if [ "$(uname)" = Linux ]; then
    auditwheel repair --strip --wheel-dir dist "$scratch"/built/*.whl
else
    cp "$scratch"/built/*.whl dist
fi

python -m venv "$scratch/venv"
"$scratch/venv/bin/python" -I -m pip --quiet --disable-pip-version-check install dist/*.whl
cp examples/moore_bard.* "$scratch"
(cd "$scratch" && venv/bin/python -I -m fbactr && venv/bin/fbactr moore_bard.mps)
if python -m zipfile --list dist/*.whl | grep probe; then
    echo "The wheel must not hold the probes" >&2
    exit 1
fi
if ! tar -tzf dist/*.tar.gz | grep -q '^[^/]*/LICENSE$' ||
    ! python -m zipfile --list dist/*.whl | grep -q 'dist-info/licenses/LICENSE '; then
    echo "The sdist and the wheel must hold the licence" >&2
    exit 1
fi
ls -l dist
