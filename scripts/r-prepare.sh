#!/bin/sh
# Provide R, the packages that its checks need, and an rpy2 that fits that R.
set -eu
cd "$(dirname "$0")/.."
. scripts/r-common.sh

install_absent $needed_to_check
if ! command -v Rscript >/dev/null; then
    leave_out "The R tests" "$(how_to_get R $needed_to_check)"
fi

rpy2=$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2>=3.6")')
"$python" -m pip install --quiet "$rpy2" &&
    "$python" -c 'from palmformula._support.r_runtime import load_rpy2; load_rpy2()' ||
    leave_out "The tests of R inside Python" "$rpy2 did not install or start; see above.
It needs a C compiler and the headers of R and Python (r-base-dev and python3-dev on Debian)."
