#!/bin/bash
# Build the image on a base from debootstrap, and run a good night and a bad one in it. Needs buildah and debootstrap.
. "$(dirname "$0")/common.sh"
if is_preparing; then
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$(debian_root)" /
    buildah commit --quiet --rm "$base" localhost/debian-base
    buildah build --quiet --build-arg BASE=localhost/debian-base --file "$clone/deploy/Dockerfile" --tag localhost/graphc "$clone"
fi
isolate

make_ratings data
container=$(buildah from --pull-never localhost/graphc)
trap 'buildah rm "$container" >/dev/null' EXIT
inside() { buildah run --volume "$PWD/data:/data" "$container" -- "$@"; }
night() {
    inside graphc run /data/ratings --out /data/clusters --previous /data/clusters --method nested \
        --duplicates latest --max-change 0.25 --publish delta:/data/labels 2>&1 | tee night.log
}
[ "$(inside id -u)" = 10001 ]
inside python -c "import adlfs, deltalake, gcsfs, pyiceberg, s3fs"
night
exits_with 1 grep -i compiling night.log
inside graphc report /data/clusters --quiet
spoil_ratings data
exits_with 3 night
echo "The image ran a night without compiling, published it to Delta, and refused a bad one."
