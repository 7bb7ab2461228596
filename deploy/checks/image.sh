#!/usr/bin/env bash
# Build the Dockerfile without an engine or a registry, and run the demo in it as a cluster would:
# first confined as under Docker, and then through singularity.def with Apptainer.
# Needs root on Debian 12, and Apptainer on the PATH (conda-forge has it).
# PyTorch comes from wherever this machine's pip gets it.
set -euo pipefail
command -v apptainer > /dev/null || { echo 'Install Apptainer, as from conda-forge.' >&2; exit 1; }
command -v buildah > /dev/null && command -v mmdebstrap > /dev/null || apt-get install -y buildah mmdebstrap
scratch=$(mktemp -d -p /srv)  # Apptainer shows /tmp and /var/tmp to every container
chmod 755 "$scratch"
trap 'buildah rm --all > /dev/null; rm -rf --one-file-system "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah() { command buildah --root "$scratch/storage" --runroot "$scratch/run" "$@"; }

"$BIN/hadolint" Dockerfile

# The base trusts what this machine trusts, and uses its package sources.
base=$(buildah from scratch)
root=$(buildah mount "$base")
cat /etc/apt/sources.list.d/*.sources > "$scratch/debian.sources" 2> /dev/null || true
sources=$([ -s "$scratch/debian.sources" ] && echo "$scratch/debian.sources" || echo /etc/apt/sources.list)
mmdebstrap --quiet --variant=minbase --include=ca-certificates bookworm "$root" "$sources"
cp /etc/ssl/certs/ca-certificates.crt "$root/usr/local/share/ca-certificates/host.crt"
chroot "$root" update-ca-certificates > /dev/null 2>&1
mkdir "$scratch/no-wheels"
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\nfind-links = /mnt\n' > "$root/etc/pip.conf"
buildah commit --quiet --rm "$base" localhost/base
buildah build --tag tractrel --volume "${PIP_FIND_LINKS:-$scratch/no-wheels}:/mnt:ro" \
    --build-arg BASE_IMAGE=localhost/base --build-arg TORCH_INDEX= --build-arg FETCH_ATLAS=0 .

root=$(buildah mount "$(buildah from localhost/tractrel)")
echo "Image size: $(du -sh "$root" | cut -f1)"
"$BIN/tractrel-tools" demo "$scratch/bids" --people "${PEOPLE:-4}"
mkdir -m 777 "$scratch/out" "$scratch/tmp"
mkdir "$root"/{data,out}

confined() {
    # shellcheck disable=SC2016
    unshare --mount --net sh -ec '
        root=$1 scratch=$2; shift 2
        mount --bind "$root" "$root"; mount -o remount,bind,ro "$root"
        mount --bind "$scratch/bids" "$root/data"; mount -o remount,bind,ro "$root/data"
        mount --bind "$scratch/out" "$root/out"; mount --bind "$scratch/tmp" "$root/tmp"
        mount -t proc proc "$root/proc"; mount --rbind /dev "$root/dev"
        exec env -i "$(command -v chroot)" --userspec=54321:54321 "$root" "$@"' - "$root" "$scratch" "$@"
}
confined /bin/sh -c '! touch /x /data/x /home/x 2> /dev/null'
confined /bin/cat /opt/tractrel/share/doc/tractrel/NOTICES.txt | cmp - deploy/NOTICES.txt
confined /opt/tractrel/bin/tractrel /data /out participant --atlas /data/sourcedata/demo
confined /opt/tractrel/bin/tractrel /data /out group --test group
test -s "$scratch/out/group.html"
baked=$(find "$root/opt/tractrel/share/tractrel" -name '*.nbc' | wc -l)
used=$(find "$scratch/tmp" -name '*.nbc' | wc -l)
echo "The image ran both levels. Of $used compiled kernels, $baked were baked in."

# A sandbox is the image as a folder. It needs no FUSE, which a check in a container may lack.
buildah push --quiet localhost/tractrel "docker-archive:$scratch/tractrel.tar:tractrel:latest"
APPTAINER_CACHEDIR=$scratch/cache apptainer --quiet build --notest --sandbox \
    --build-arg SOURCE=docker-archive --build-arg IMAGE="$scratch/tractrel.tar" \
    "$scratch/tractrel.sif" singularity.def
study=$scratch/study
mkdir -m 777 "$scratch/home" "$study"
cp -r "$scratch/bids" "$study/bids"
singularity() {
    (cd "$scratch/home" && setpriv --reuid nobody --regid nogroup --clear-groups \
        env -i PATH="$PATH" HOME="$scratch/home" apptainer "$1" --home "$scratch/home" "${@:2}")
}
singularity test "$scratch/tractrel.sif" > /dev/null
run=("$scratch/tractrel.sif" "$study/bids" "$study/results")
atlas=(--atlas "$study/bids/sourcedata/demo")
if singularity run --cleanenv "${run[@]}" participant "${atlas[@]}" 2> "$scratch/unbound.log"; then
    echo "The container saw a folder that was not bound." >&2
    exit 1
fi
grep -q -- --bind "$scratch/unbound.log"
singularity run --cleanenv --bind "$study" "${run[@]}" participant "${atlas[@]}"
singularity run --cleanenv --bind "$study" "${run[@]}" group --test group
test -s "$study/results/group.html"
echo "Apptainer ran both levels as an ordinary user."
