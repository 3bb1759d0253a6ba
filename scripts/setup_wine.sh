#!/bin/sh
# Set up what the Windows tests need in the given folder: Wine, Windows' Python, and the library's Windows wheels.
set -eu
folder=$(realpath -m "$1")
pip=$2
command -v wine >/dev/null || "$(dirname "$0")/apt_install.sh" wine wine64
command -v micromamba >/dev/null || { echo "error: micromamba fetches Windows' Python; install it first" >&2; exit 1; }

rm -rf "$folder"
for version in 3.11 3.13; do
    CONDA_OVERRIDE_WIN=10 micromamba create --yes --quiet --prefix "$folder/python$version" --platform win-64 \
        --override-channels --channel conda-forge "python=$version"
done

install() {
    version=$1 target=$2
    shift 2
    "$pip" install --quiet --no-compile --no-warn-conflicts --target "$folder/$target" --platform win_amd64 --python-version "$version" \
        --only-binary :all: "$@"
}
# What Blender 4.2 and 5.1 have beside their Python.
install 3.11 blender3.11 "numpy==1.24.*"
install 3.13 blender3.13 numpy
# pip reads markers for this system, and so misses colorama.
install 3.11 python3.11/Lib/site-packages --upgrade ".[las,e57,dask,docs,open3d]" colorama matplotlib opencv-python-headless pip pytest
# The tests use the checkout's own source.
rm -r "$folder"/python3.11/Lib/site-packages/sg_normals "$folder"/python3.11/Lib/site-packages/open3d_ext

WINEPREFIX="$folder/prefix" WINEDEBUG=-all wine wineboot --init
WINEPREFIX="$folder/prefix" WINEDEBUG=-all wine winecfg -v win10

# Wine 8 lacks the source of random numbers that wheels written in Rust import. An older function does the same.
library="$folder/prefix/drive_c/windows/system32/bcryptprimitives.dll"
if [ ! -e "$library" ]; then
    command -v x86_64-w64-mingw32-ld >/dev/null || "$(dirname "$0")/apt_install.sh" binutils-mingw-w64-x86-64
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$folder/forward.def"
    x86_64-w64-mingw32-ld --shared --entry 0 --output "$library" "$folder/forward.def"
fi
