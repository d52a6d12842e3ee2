#' Permutation test of regression coefficients
#'
#' Tests the terms left of the bar in `y ~ x | z1 + z2`, jointly, adjusting for the terms right of
#' it. The level holds at any sample size, for any design and any distribution of the errors,
#' provided that they are exchangeable: no unequal variances, no serial dependence. Which rows are
#' shuffled with which is chosen from the design alone, for power.
#'
#' Report `p.value.guaranteed`: under the null hypothesis it is `a` or less with probability at
#' most `a`. For the paper's `p.value` the bound is `2 * a`.
#'
#' @section The formula:
#' Right of the bar are controls. It does not mean strata as in coin, or random effects as in lme4;
#' for strata use `blocks`. The intercept is a control, and `0 +` or `- 1` on either side removes
#' it. Both sides are coded as one model, as [lm()] would code it, so [poly()], `^`, [factor()],
#' [offset()] and contrasts have their usual meanings. `.` stands for every column that is not in
#' the response, on the other side of the bar, or among the `blocks` or `outcomes`.
#'
#' @param formula A formula, `response ~ tested | controls`. With no bar, the intercept is the only
#'   control.
#' @param data A data frame or a list of columns. Other variables are found in the formula's
#'   environment. It may come first, as it does from a pipe. Missing codes that haven declares
#'   count as `NA`, and bit64's integers as numbers.
#' @param ... Takes no options: those after it are given by their full names.
#' @param subset The rows to use: a condition on the columns, row numbers or row names.
#' @param na.action What to do with rows that miss a value of the model, `blocks` or `subset`:
#'   [na.omit()] drops them, and [na.fail()] stops.
#' @param blocks Rows are exchangeable only within a block. Column names, a one-sided formula, or a
#'   vector, which may be an expression in the columns. `strata` is taken as another name for it.
#' @param n_resamples The number of permutations. A group with fewer is enumerated.
#' @param alpha The level that the selection of rows aims at.
#' @param conf.level The level of the intervals. Given alone, it also sets `alpha` to
#'   `1 - conf.level`, which can change the selection and so the p-value. Give both to set them
#'   apart, or call `confint()` on the result.
#' @param conf.int Whether to compute intervals.
#' @param alternative `"two.sided"`, or for one tested column `"less"` or `"greater"`.
#' @param null_value The coefficient under the null hypothesis: one number, or one for each tested
#'   column, in their order or by name.
#' @param statistic `"f"` for least squares; `"huber"`, which has more power under heavy tails; or a
#'   function of a vector `y` and the matrices `tested` and `controls` that returns a loss. The loss
#'   must stay the same when a combination of the controls is added to `y`, when the controls are
#'   reordered and when all rows are reordered together. With a function there are no intervals.
#' @param selection `"auto"` for the most powerful group found, `"greedy"` or [greedy_rows()] for
#'   the paper's Algorithm 1, or `"none"` for Guan's PALMRT.
#' @param fixed_rows Rows of `data` that never move: row numbers, row names or a logical vector.
#' @param permutations A matrix, each row of which is a permutation of `1:nobs`, to use as it is.
#'   Nothing is then selected.
#' @param seed A whole number. It gives the result that `rng` gives in Python, and leaves R's
#'   random state alone. By default it is drawn from R's generator, so [set.seed()] applies.
#' @param n_jobs The number of cores to use; by default, all. The result does not depend on it.
#' @param progress Whether to show a progress bar; by default, only on long work in a terminal.
#'
#' @return A list of class `c("palm_test", "htest")`, with [methods][palm_test-methods] to print,
#'   summarise, plot and tidy it. It holds the model's numeric columns, so treat a saved result as
#'   you would the data.
#' \item{p.value, p.value.guaranteed}{The paper's p-value, and the one to report.}
#' \item{estimate}{The tested coefficients in the full model; `NA` where not estimable.}
#' \item{conf.int, conf.int.guaranteed}{The intervals that invert the two p-values. For several
#'   tested columns, a matrix with the interval of each given the others.}
#' \item{parameter}{The rank tested (`df`) and the number of permutations used.}
#' \item{nobs, rows}{How many rows of `data` were used, and their numbers.}
#' \item{selected_rows}{The numbers of the rows of `data` that never move.}
#' \item{blocks}{For each row used, the number of the block within which it was shuffled.}
#' \item{paired_statistics}{The `observed` and the `permuted` loss for each permutation.}
#' \item{diagnostics}{A list: the `description` of the group, the smallest attainable p-values
#'   (`min_pvalue`), the `monte_carlo_error`, the rows dropped (`n_dropped`), the selection's `path`
#'   and the other fields of Python's `Diagnostics`. `warnings` has those that the call raised.}
#' \item{seed, call}{The seed that repeats the result, and the call, for [update()].}
#' \item{method}{The test's name, and after it what a reader needs who prints a saved result
#'   without this package: the guaranteed p-value, and what the printed bounds are.}
#'
#' Input that cannot be tested signals an error of class `palm_error`, and a doubtful result a
#' warning of class `palm_warning`.
#' @seealso [palm_anova()], [palm_screen()], [palm_power()], [palm_compare()]
#' @examples
#' fit <- palm_test(mpg ~ am | wt + factor(cyl), data = mtcars, seed = 1)
#' fit
#' summary(fit)
#'
#' # Matched pairs, one-sided
#' palm_test(extra ~ group | ID, data = sleep, alternative = "greater", seed = 1)
#' @export
palm_test <- function(formula, data = NULL, ..., subset = NULL,
                      na.action = getOption("na.action", "na.omit"), blocks = NULL,
                      n_resamples = 2000, alpha = 0.05, conf.level = 1 - alpha, conf.int = TRUE,
                      alternative = "two.sided", null_value = 0, statistic = "f",
                      selection = "auto", fixed_rows = NULL, permutations = NULL, seed = NULL,
                      n_jobs = NULL, progress = NULL) {
  read_call(environment(), palm_test)
  check_flag(conf.int, "conf.int")
  frame <- environment()
  caller <- parent.frame()
  doubts <- character()
  fit <- withCallingHandlers(
    fit_model(read_model(frame, caller), frame),
    palm_warning = function(warning) doubts <<- c(doubts, conditionMessage(warning))
  )
  fit$diagnostics$warnings <- union(doubts, fit$diagnostics$warnings)
  fit$call <- written_call(match.call(), frame)
  fit
}

fit_model <- function(model, frame) {
  design <- build_design(model)
  options <- fit_options(frame, design)
  interval_alpha <- read_levels(frame)[["interval"]]
  result <- call_python(
    "test",
    design = design, options = options, statistic = frame$statistic,
    interval_alpha = if (frame$conf.int) interval_alpha
  )
  as_htest(result, model$formula, design$rows, options, frame$statistic, complement(interval_alpha))
}

as_htest <- function(result, formula, rows, options, statistic, level) {
  estimate <- stats::setNames(nan_to_na(result$estimate), result$names)
  losses <- c(f = "least squares", huber = "Huber")
  loss <- if (is.function(statistic)) "own loss" else losses[[as.character(statistic)]]
  fit <- list(
    method = paste0("Fixed-row PALMRT permutation test (", loss, ")"),
    data.name = as_text(formula),
    parameter = c(df = result$df, permutations = nrow(result$paired_statistics)),
    p.value = result$pvalue,
    p.value.guaranteed = result$pvalue_guaranteed,
    alternative = sub("-", ".", options$alternative, fixed = TRUE),
    null.value = stats::setNames(rep_len(options$null_value, length(estimate)), names(estimate)),
    estimate = estimate,
    conf.int = as_conf_int(result$intervals, names(estimate), level),
    conf.int.guaranteed = as_conf_int(result$guaranteed_intervals, names(estimate), level),
    nobs = length(rows),
    rows = as.vector(rows),
    selected_rows = result$selected_rows,
    blocks = result$blocks + 1L,
    paired_statistics = `colnames<-`(result$paired_statistics, c("observed", "permuted")),
    diagnostics = c(lapply(result$diagnostics, nan_to_na), list(path = as_table(result$path))),
    seed = options$rng
  )
  fit$method <- paste(fit$method, plain_print_note(fit), sep = "\n\n")
  # With `state`, Python can give intervals at other levels, on the same permutations.
  kept <- list(level = level, summary = result$summary, state = result$state)
  structure(fit, python = kept, class = c("palm_test", "htest"))
}

# Until the package is loaded, a saved result prints as any htest does: its `method`, the paper's
# p-value, and the first two numbers of `conf.int`.
plain_print_note <- function(fit) {
  bounds <- if (is.matrix(fit[["conf.int"]])) {
    paste0(
      "The two numbers printed as an interval are not one: they are the lower bounds for ",
      paste(names(fit$estimate)[1:2], collapse = " and "), "."
    )
  } else if (!is.null(fit[["conf.int"]])) {
    paste0(
      "The interval below is the paper's, and the guaranteed one is ",
      format_intervals(rbind(fit$conf.int.guaranteed), 4), "."
    )
  }
  paste(c(
    paste0("Report the guaranteed p-value = ", format(fit$p.value.guaranteed, digits = 4), "."),
    "The p-value below is the paper's.", bounds, "For the full result, run library(palmformula)."
  ), collapse = " ")
}

method_title <- function(fit) {
  sub("\n.*", "", fit$method)
}

as_conf_int <- function(ends, names, level) {
  if (!is.null(ends)) {
    dimnames(ends) <- list(names, c("lower", "upper"))
    structure(nan_to_na(if (length(names) == 1) as.vector(ends) else ends), conf.level = level)
  }
}
