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

# There R runs without Python's lock, and reticulate would abort the process.
is_inside_python <- function() {
  commandArgs()[1] == "rpy2"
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
