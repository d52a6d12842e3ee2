# mtcars is sorted by make, which the check of the assumption notices.
unchecked <- function(code) {
  suppressWarnings(code, classes = "palm_assumption_warning")
}

quick <- function(...) {
  unchecked(palm_test(..., selection = "none", n_resamples = 199, seed = 1))
}

run <- function(fun, ...) {
  unchecked(fun(..., selection = "none", n_resamples = 199, seed = 1))
}

least_squares <- function(y, tested, controls) {
  sum(stats::lm.fit(cbind(tested, controls), y)$residuals^2)
}

expect_same_test <- function(found, expected) {
  fields <- c("p.value", "p.value.guaranteed", "nobs", "parameter", "paired_statistics")
  testthat::expect_equal(found[fields], expected[fields])
}

expect_refusal <- function(code, message) {
  testthat::expect_error(code, message, class = "palm_error")
}
