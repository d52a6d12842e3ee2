# The options of a fit, as palmformula/rbridge/options.py reads them. `frame` is the environment of
# the exported function that the user called.
fit_options <- function(frame, model, design) {
  list(
    method = match_choice_or_null(frame$method, c("sharp", "paper"), "method"),
    n_resamples = frame$n_resamples,
    alternative = sub(".", "-", read_alternative(frame$alternative), fixed = TRUE),
    null_value = in_column_order(frame$null_value, design, "null_value"),
    selection = frame$selection,
    fixed_rows = read_fixed_rows(frame$fixed_rows, model$data, model$n_rows),
    permutations = read_permutations(frame$permutations),
    rng = read_seed(frame$seed),
    n_jobs = frame$n_jobs,
    progress = frame$progress,
    alpha = read_levels(frame)[["alpha"]]
  )
}

# `alpha` and `conf.level` are one setting under two names, unless the caller gives both.
read_levels <- function(frame) {
  given <- function(name) eval(call("missing", as.name(name)), frame) == FALSE
  has_confidence <- exists("conf.level", frame, inherits = FALSE) && given("conf.level")
  if (has_confidence) {
    check_level(frame$conf.level, "conf.level", 0.95)
  }
  alpha <- if (has_confidence && !given("alpha")) complement(frame$conf.level) else frame$alpha
  check_level(alpha, "alpha", 0.05)
  c(alpha = alpha[[1]], interval = if (has_confidence) complement(frame$conf.level) else alpha[[1]])
}

check_one_level <- function(frame) {
  levels <- read_levels(frame)
  if (!isTRUE(all.equal(levels[["alpha"]], levels[["interval"]]))) {
    refuse("Here `conf.level` is always 1 - `alpha`. Give only one of them.")
  }
}

# 1 - 0.95 is a little more than 0.05, which matters when a p-value is exactly that.
complement <- function(level) {
  round(1 - level[[1]], 14)
}

# Numbers with names go to the tested columns of those names, whatever their order.
in_column_order <- function(values, design, argument) {
  columns <- unlist(lapply(Filter(function(term) term$tested, design$terms), `[[`, "column_names"))
  if (is.null(names(values)) || length(columns) == 1) {
    return(values)
  }
  if (length(values) != length(columns) || !setequal(names(values), columns)) {
    refuse(
      "The names in `", argument, "` are not those of the tested columns, ",
      listed(quoted(columns)), ". Name each of them once, or none."
    )
  }
  values[columns]
}

read_alternative <- function(alternative) {
  synonyms <- c("two-sided" = "two.sided", smaller = "less", larger = "greater")
  if (isTRUE(alternative %in% names(synonyms))) {
    alternative <- synonyms[[as.character(alternative)]]
  }
  match_choice(alternative, c("two.sided", "less", "greater"), "alternative")
}

read_fixed_rows <- function(fixed_rows, data, n_rows) {
  if (length(fixed_rows) == 0) {
    return(NULL)
  }
  if (anyNA(fixed_rows)) {
    refuse("`fixed_rows` has a missing value. Use which() to get row numbers from a condition.")
  }
  as.array(which(row_mask(fixed_rows, data, n_rows, "fixed_rows")))
}

read_permutations <- function(permutations) {
  if (is.null(permutations)) {
    return(NULL)
  }
  if (!is.matrix(permutations) || !is.numeric(permutations)) {
    refuse(
      "`permutations` must be a numeric matrix with one permutation in each row, such as ",
      "t(replicate(999, sample(n)))."
    )
  }
  permutations - 1
}

#' Settings for Algorithm 1
#'
#' Pass the value as `selection`, to fix rows one at a time as in the paper, with other settings
#' than those of `selection = "greedy"`.
#'
#' @param budget The most rows to fix after the initial shield. The default is 14, plus 0.4 for
#'   each control.
#' @param draws The number of permutations from which each step estimates its criteria.
#' @return A list of class `greedy_rows`.
#' @examples
#' palm_test(mpg ~ wt | hp, mtcars, selection = greedy_rows(budget = 3, draws = 500), seed = 1)
#' @export
greedy_rows <- function(budget = NULL, draws = 2000) {
  structure(list(budget = budget, draws = draws), class = "greedy_rows")
}
