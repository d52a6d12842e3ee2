read_seed <- function(seed) {
  if (is.null(seed)) {
    seed <- sample.int(.Machine$integer.max, 1)
  }
  if (!is.numeric(seed) || !isTRUE(seed >= 0 & seed <= 2^53 & seed == round(seed))) {
    refuse("`seed` must be a whole number from 0 to 2^53, or NULL to follow set.seed().")
  }
  as.double(seed)
}

# For calls to Python that seed R's generator on their way.
keeping_random_state <- function(code) {
  global <- globalenv()
  before <- global$.Random.seed
  on.exit(if (is.null(before)) {
    rm(list = intersect(".Random.seed", names(global)), envir = global)
  } else {
    global[[".Random.seed"]] <- before
  })
  code
}
