#!/bin/sh
# Set up what the real-window tests need: a virtual screen, and Debian 13 with its Blender in the given folder.
set -eu
root=$1
[ "$(id -u)" = 0 ] || { echo "error: the window tests run Blender in a chroot, which needs root" >&2; exit 1; }

missing=""
for pair in Xvfb:xvfb xdotool:xdotool openbox:openbox tesseract:tesseract-ocr debootstrap:debootstrap; do
    command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
"$(dirname "$0")/apt_install.sh" $missing

# On Debian, use the mirror that the machine already uses. Elsewhere debootstrap has its own default.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
rm -rf "$root"
mkdir -p "$root"
debootstrap --variant=minbase trixie "$root" $mirror >/dev/null
DEBIAN_FRONTEND=noninteractive chroot "$root" apt-get install -y -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
    blender libgl1-mesa-dri libglx-mesa0 libegl1 python3-numpy python3-requests >/dev/null
chroot "$root" apt-get clean
