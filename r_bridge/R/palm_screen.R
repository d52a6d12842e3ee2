#' Test many outcomes on one design
#'
#' Runs [palm_test()] for each outcome, far faster than a loop, and adjusts the p-values for their
#' number. Each outcome is tested on the rows where it is observed.
#'
#' @inheritParams palm_anova
#' @param formula A formula with no response, `~ tested | controls`.
#' @param outcomes Names of columns of `data`, or a matrix or data frame with a column for each
#'   outcome and the rows of `data` in their order.
#' @param adjust How to adjust: `"BH"`, `"BY"`, `"holm"`, `"hochberg"`, `"hommel"`, `"bonferroni"`
#'   or `"none"`, as in [p.adjust()]. Python's `"fdr_bh"` and `"fdr_by"` also work.
#' @param guaranteed Whether the adjustment and the intervals use `p.value.guaranteed` instead of
#'   `p.value`.
#' @param conf.int Whether to compute intervals.
#' @return A data frame of class `palm_table`, with `outcome`, `estimate`, `p.value`,
#'   `p.value.guaranteed`, `p.value.adjusted`, `conf.low`, `conf.high` and `nobs`. `adjustment`
#'   says which p-value was adjusted, and how. An outcome that cannot be tested has `NA` and a
#'   `reason`, and does not count in the adjustment. Estimates and intervals need one tested column.
#' @examples
#' palm_screen(~ am | wt, mtcars, c("mpg", "qsec", "hp"), adjust = "holm", seed = 1)
#' @export
palm_screen <- function(formula, data = NULL, outcomes, adjust = "BH", ..., guaranteed = FALSE,
                        subset = NULL, na.action = getOption("na.action", "na.omit"),
                        blocks = NULL, errors = NULL, clusters = NULL, within = NULL,
                        weights = NULL, method = NULL, n_resamples = 2000, alpha = 0.05,
                        conf.level = 1 - alpha, conf.int = TRUE, alternative = "two.sided",
                        null_value = 0, statistic = "f", selection = "auto", fixed_rows = NULL,
                        permutations = NULL, seed = NULL, n_jobs = NULL, progress = NULL) {
  read_call(environment(), palm_screen)
  check_one_level(environment())
  check_flag(conf.int, "conf.int")
  adjust <- match_choice(adjust, names(adjustments), "adjust")
  outcomes <- if (!missing(outcomes)) outcomes
  table <- as_palm_table(noting_warnings({
    outcomes <- read_outcomes(outcomes, as_data(data))
    model <- read_model(environment(), parent.frame(), two_sided = FALSE, outcomes)
    check_outcomes(outcomes, model, as_data(data))
    call_python(
      "screen",
      design_for = function(observed) design_or_refusal(model, observed),
      outcomes = outcomes, names = as.array(colnames(outcomes)),
      options = fit_options(environment(), build_design(model)), statistic = statistic,
      settings = list(
        adjust = adjustments[[adjust]], guaranteed = guaranteed, conf_int = conf.int,
        may_drop = drops_rows(na.action)
      )
    )
  }))
  table$adjustment <- paste(adjust, "of", if (guaranteed) "p.value.guaranteed" else "p.value")
  table
}

# Python's name for each method, under the names of p.adjust() and under its own.
adjustments <- list(
  BH = "fdr_bh", BY = "fdr_by", holm = "holm", hochberg = "simes-hochberg", hommel = "hommel",
  bonferroni = "bonferroni", none = NULL, fdr = "fdr_bh", fdr_bh = "fdr_bh", fdr_by = "fdr_by"
)

# One outcome's gaps may leave nothing to test, which should not stop the others.
design_or_refusal <- function(model, observed) {
  tryCatch(build_design(model, model_rows(model, observed)), palm_error = conditionMessage)
}

drops_rows <- function(na_action) {
  tryCatch(!anyNA(match.fun(na_action)(data.frame(x = c(NA, 1)))), error = function(error) FALSE)
}
