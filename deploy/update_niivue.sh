#!/bin/bash
# Rebuilds the copy of NiiVue that a person's page embeds, and its licences. Needs npm.
# To update: raise the version here, run this, and then tests/integration/test_person_page.py.
set -euo pipefail
NIIVUE=0.69.0
ESBUILD=0.25.10

assets=$(cd "$(dirname "$0")/../tractrel/reports/assets" && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
npm init --yes >/dev/null
npm install --silent --ignore-scripts "@niivue/niivue@$NIIVUE" "esbuild@$ESBUILD"

cat >entry.js <<'END'
export { Niivue, NVImage, NVMesh } from "@niivue/niivue";
export { unzlibSync } from "fflate";
END
# The pages read no Zarr, whose codecs are over half of NiiVue's own build.
echo "module.exports = {};" >nothing.cjs
npx esbuild entry.js --bundle --minify --format=iife --global-name=niivue --target=es2020 \
    --alias:zarrita=./nothing.cjs --metafile=parts.json --outfile="$assets/niivue.js" \
    --banner:js="// NiiVue $NIIVUE, built by deploy/update_niivue.sh. See niivue-licence.txt and niivue-notices.txt."

# NiiVue's package lacks its own licence, so niivue-licence.txt is the LICENSE of its repository.
{
    grep -oE 'node_modules/(@[^/]+/)?[^/]+' parts.json | sort -u | grep -v @niivue | while read -r part; do
        node --print "const own = require('./$part/package.json'); '== ' + own.name + ' ' + own.version + '\n'"
        cat "$part"/[Ll][Ii][Cc][Ee][Nn][Ss][Ee]*
        echo
    done
    echo "== The font Roboto, and routines that NiiVue took from FastSurfer"
    cat /usr/share/common-licenses/Apache-2.0
} | tr -d '\r' >"$assets/niivue-notices.txt"
