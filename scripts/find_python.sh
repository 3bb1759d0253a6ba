#!/bin/sh
# Print a working interpreter for the first of the given versions that is on PATH or under pyenv.
for version in "$@"; do
    for python in "python$version" python3 "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version"*/bin/python; do
        "$python" -c "import sys; assert '%d.%d' % sys.version_info[:2] == '$version'; print(sys.executable)" \
            2>/dev/null && exit 0
    done
done
echo "error: Python $1 was not found on PATH or under pyenv; install it, for example with: pyenv install $1" >&2
exit 1
