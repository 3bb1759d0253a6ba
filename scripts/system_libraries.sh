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
"$(dirname "$0")/apt_install.sh" $missing
