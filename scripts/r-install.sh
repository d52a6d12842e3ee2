#!/bin/sh
# Install the R package in the user's R library, tied to this clone's Python.
set -eu
cd "$(dirname "$0")/.."
. scripts/r-common.sh

require $needed_to_run

# R uses the personal library only once its folder exists.
Rscript -e 'if (file.access(.libPaths()[1], 2) != 0) {
    dir.create(Sys.getenv("R_LIBS_USER"), recursive = TRUE)
}'

stage_package
# With these, reticulate can install the same core beside what other packages require.
if commit=$(git rev-parse HEAD 2>/dev/null); then
    printf 'RemoteUrl: %s\nRemoteSha: %s\n' "$PWD" "$commit" >>"$stage/source/DESCRIPTION"
fi
(
    cd "$stage"
    # Only a built package has its vignette. Should that fail, the report below says why.
    if [ -n "$(absent $needed_for_vignette)" ] || ! (use_own_python && R CMD build source); then
        echo "The vignette is left out. It needs: $needed_for_vignette."
        R CMD build --no-build-vignettes source
    fi
    R CMD INSTALL palmformula_*.tar.gz
    Rscript -e 'quit(status = !print(palmformula::palm_sitrep())$ready)'
)
