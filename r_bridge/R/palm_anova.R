#' Test each term of a model
#'
#' Tests each term given the terms that do not contain it (type II), all on the same rows, with a
#' permutation group chosen for that term. A row is what [palm_test()] gives with those terms after
#' the bar. The p-values are not adjusted for their number.
#'
#' @inheritParams palm_test
#' @param formula A formula, such as `y ~ a * b | z`. Terms after a bar are adjusted for, and get
#'   no row.
#' @param guaranteed Whether the intervals invert `p.value.guaranteed`, as in
#'   [confint()][palm_test-methods].
#' @param alpha,conf.level The level that the selection aims at, and the level of the intervals.
#'   Each is one minus the other, so give one of them.
#' @return A data frame of class `palm_table`, with `term`, `df`, `p.value`, `p.value.guaranteed`,
#'   `nobs` and the `permutations` in words. A term of one column also has `estimate`, `conf.low`
#'   and `conf.high`. A term that the others determine gets a warning and no p-value.
#' @examples
#' palm_anova(yield ~ N * K | block, data = npk, blocks = block, seed = 1)
#' @export
palm_anova <- function(formula, data = NULL, ..., guaranteed = FALSE, subset = NULL,
                       na.action = getOption("na.action", "na.omit"), blocks = NULL, errors = NULL,
                       clusters = NULL, within = NULL, weights = NULL, method = NULL,
                       n_resamples = 2000, alpha = 0.05, conf.level = 1 - alpha,
                       alternative = "two.sided", null_value = 0, statistic = "f",
                       selection = "auto", fixed_rows = NULL, permutations = NULL, seed = NULL,
                       n_jobs = NULL, progress = NULL) {
  read_call(environment(), palm_anova)
  check_one_level(environment())
  as_palm_table(noting_warnings({
    model <- read_model(environment(), parent.frame())
    rows <- model_rows(model)
    design <- build_design(model, rows)
    call_python(
      "anova",
      design = design, options = fit_options(environment(), design), statistic = statistic,
      guaranteed = guaranteed, recode = function(...) recode_terms(model, rows, ...)
    )
  }))
}
