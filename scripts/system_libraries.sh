#!/bin/sh
# The shared libraries that Open3D and bpy load. Root installs the missing ones; anyone else is told how to.
set -eu
[ "$(uname)" = Linux ] || exit 0

present=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p)
missing=""
for pair in libusb-1.0.so.0:libusb-1.0-0 libEGL.so.1:libegl1 libGL.so.1:libgl1 libOpenGL.so.0:libopengl0 \
    libgomp.so.1:libgomp1 libidn2.so.0:libidn2-0 libudev.so.1:libudev1 libSM.so.6:libsm6 libX11.so.6:libx11-6 \
    libXext.so.6:libxext6 libXfixes.so.3:libxfixes3 libXi.so.6:libxi6 libXrender.so.1:libxrender1 \
    libXt.so.6:libxt6 libXxf86vm.so.1:libxxf86vm1 libxkbcommon.so.0:libxkbcommon0; do
    case "$present" in
    *"${pair%:*} "*) ;;
    *) missing="$missing ${pair#*:}" ;;
    esac
done
# The Khronos glTF validator runs on Node.js.
command -v npm >/dev/null || missing="$missing npm"
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
else
    echo "error: Open3D and bpy need system libraries that are missing. On Debian or Ubuntu, run:" >&2
    echo "    sudo apt-get update && sudo apt-get install -y$missing" >&2
    exit 1
fi
