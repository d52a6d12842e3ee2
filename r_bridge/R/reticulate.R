exchange <- function(request) {
  if (is.null(session$server)) {
    session$server <- connect()
  }
  reticulate::py_to_r(session$server$serve(request))
}

connect <- function() {
  status <- palm_sitrep()
  if (!status$ready) {
    refuse(status$problem)
  }
  import_module("palmformula.rbridge.server")
}

#' Report on the set-up
#'
#' Starts Python, and says which one it is and what is missing from it.
#'
#' The package uses a Python that is already running or that you chose, with `RETICULATE_PYTHON`
#' or [reticulate::use_virtualenv()]. Otherwise it uses the one that `make r-install` recorded,
#' and failing that whichever reticulate finds.
#'
#' @return A list of class `palm_sitrep`: `ready` is `TRUE` if the tests can run, `python` is the
#'   interpreter's path, `versions` holds the versions found, and `problem` says what to mend.
#' @examples
#' palm_sitrep()
#' @export
palm_sitrep <- function() {
  report <- list(
    ready = FALSE,
    python = NA_character_,
    versions = c(
      R = format(getRversion()),
      reticulate = format(utils::packageVersion("reticulate")),
      "palmformula for R" = format(utils::packageVersion("palmformula"))
    ),
    problem = NULL
  )
  # There R runs without Python's lock, and reticulate would abort the process.
  if (commandArgs()[1] == "rpy2") {
    report$problem <- paste(
      "This R runs inside Python, where the installed package cannot work. Leave out",
      "library(palmformula), and call palmformula.rbridge.install() in Python instead."
    )
    return(structure(report, class = "palm_sitrep"))
  }
  # Each step records its finding, so that a failure leaves the earlier ones in the report.
  step <- paste(
    "No usable Python was found (it must be built with --enable-shared, and reticulate 1.28",
    "cannot start Python 3.12 or newer)"
  )
  tryCatch(
    {
      config <- start_python()
      report$python <- config$python
      report$versions[["Python"]] <- format(config$version)
      step <- paste("The Python at", config$python, "cannot load the package palmformula")
      version <- reticulate::py_to_r(import_module("palmformula")$`__version__`)
      report$versions[["palmformula for Python"]] <- version
      if (version != report$versions[["palmformula for R"]]) {
        stop("its version, ", version, ", is not that of the R package")
      }
      import_module("palmformula.rbridge.server")
      report$ready <- TRUE
    },
    error = function(error) {
      report$problem <<- paste0(
        step, ": ", trimws(conditionMessage(error)), "\n",
        "Run `make r-install` in a clone of palmformula and restart R. Or install the clone ",
        "with pip in a virtual environment, and name that in reticulate::use_virtualenv() ",
        "before the first test. RETICULATE_PYTHON, if it is set, overrides both."
      )
    }
  )
  structure(report, class = "palm_sitrep")
}

#' @export
print.palm_sitrep <- function(x, ...) {
  found <- c(x$versions, "Python's path" = if (is.na(x$python)) "none" else x$python)
  writeLines(paste0(format(names(found)), "  ", found))
  verdict <- if (x$ready) "Ready: nothing is missing." else x$problem
  writeLines(c("", strwrap(strsplit(verdict, "\n")[[1]])))
  invisible(x)
}

start_python <- function() {
  record <- system.file("python-path", package = "palmformula")
  if (nzchar(record)) {
    # The fallback yields to any choice of the user's, and is needed only while Python starts.
    before <- Sys.getenv("RETICULATE_PYTHON_FALLBACK", NA)
    on.exit(if (is.na(before)) {
      Sys.unsetenv("RETICULATE_PYTHON_FALLBACK")
    } else {
      Sys.setenv(RETICULATE_PYTHON_FALLBACK = before)
    })
    Sys.setenv(RETICULATE_PYTHON_FALLBACK = readLines(record))
  }
  # Beside any pyproject.toml, such as the clone's, old versions warn that Poetry is missing.
  withCallingHandlers(reticulate::py_config(), warning = function(warning) {
    if (grepl("Poetry", conditionMessage(warning), fixed = TRUE)) invokeRestart("muffleWarning")
  })
}

# reticulate puts the working directory first on Python's path, where a folder called palmformula,
# such as the clone, would hide the package.
import_module <- function(name) {
  path <- reticulate::import("sys", convert = FALSE)$path
  if (reticulate::py_to_r(path$count("")) > 0) {
    position <- path$index("")
    path$remove("")
    on.exit(path$insert(position, ""))
  }
  reticulate::import(name, convert = FALSE)
}
