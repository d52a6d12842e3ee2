#' Plot the result of a test
#'
#' @param x A result of [palm_test()].
#' @param kind Any of `"pvalue"`, the p-value of each null value, with the intervals shaded;
#'   `"statistics"`, the observed against the permuted loss; `"rows"`, which rows were fixed or
#'   shuffled together; and `"path"`, the merit of each group that the selection assessed. The
#'   default is all that have something to show. Only `"pvalue"` needs Python.
#' @param ... Graphical parameters for each panel, such as `main` or `cex.axis`.
#' @param term The tested column whose p-values are drawn, by name or position.
#' @return `x`, invisibly.
#' @seealso [plot_power()]
#' @examples
#' fit <- palm_test(mpg ~ am | wt + factor(cyl), data = mtcars, seed = 1)
#' plot(fit)
#' plot(fit, "pvalue", main = "Transmission")
#' @export
plot.palm_test <- function(x, kind = NULL, ..., term = 1) {
  column <- tested_column(x, term)
  panels <- list(
    pvalue = function(fit, overrides) plot_pvalues(curve, overrides),
    statistics = plot_statistics, rows = plot_rows, path = plot_path
  )
  if (is.null(kind)) {
    curve <- if (has_curve(x)) tryCatch(pvalue_curve(x, column), palm_error = leave_out_curve)
    has_blocks <- length(unique(x$blocks)) > 1
    kind <- names(panels)[c(!is.null(curve), TRUE, has_blocks, nrow(x$diagnostics$path) > 1)]
  } else {
    kind <- vapply(kind, match_choice, "", names(panels), "kind")
    curve <- if ("pvalue" %in% kind) pvalue_curve(x, column)
  }
  if ("path" %in% kind && nrow(x$diagnostics$path) == 0) {
    refuse("Nothing was selected, so there is no path. Use selection = \"auto\".")
  }
  if (length(kind) > 1) {
    before <- graphics::par(c("mfrow", "cex", "mex", "mar", "mgp"))
    on.exit(graphics::par(before))
    size <- graphics::par("din")
    is_strip <- length(kind) == 2 || size[1] > 2 * size[2]
    graphics::par(mfrow = if (is_strip) c(1, length(kind)) else c(2, 2))
    graphics::par(mar = c(3.6, 3.8, 3.6, 1), mgp = c(2.3, 0.7, 0))
  }
  for (panel in panels[kind]) {
    panel(x, list(...))
  }
  invisible(x)
}

tested_column <- function(fit, term) {
  columns <- names(fit$estimate)
  column <- match(term, if (is.numeric(term)) seq_along(columns) else columns)
  if (length(column) != 1 || is.na(column)) {
    refuse("`term` must be one name or position among ", listed(quoted(columns)), ".")
  }
  column
}

leave_out_curve <- function(error) {
  message("The p-value curve is left out. ", conditionMessage(error))
}

# Okabe and Ito's colours, which colour-blind readers can tell apart.
curve_colours <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
plain_colour <- curve_colours[1]
marked_colour <- curve_colours[2]
guide_colour <- "grey40"

open_panel <- function(x, y, overrides, ...) {
  limits <- function(values) if (any(is.finite(values))) range(values, finite = TRUE) else 0:1
  frame <- list(x = limits(x), y = limits(y), type = "n", ...)
  do.call(graphics::plot.default, utils::modifyList(frame, overrides))
}

plot_statistics <- function(fit, overrides) {
  losses <- fit$paired_statistics
  is_against <- losses[, "observed"] >= losses[, "permuted"]
  # With an exact level every pair has the same observed loss, and a scatter would be one line.
  if (fit$diagnostics$exact_level && nrow(losses) > 1) {
    draw_permuted_losses(losses, overrides)
  } else {
    open_panel(
      losses, losses, overrides,
      main = "Paired statistics", xlab = "Loss, observed", ylab = "Loss, permuted"
    )
    graphics::abline(0, 1, col = "grey50")
    colours <- ifelse(is_against, marked_colour, plain_colour)
    graphics::points(losses, pch = 20, cex = 0.5, col = colours)
  }
  subtitle(paste(sum(is_against), "of", nrow(losses), "permuted fits are as good"))
}

draw_permuted_losses <- function(losses, overrides) {
  bins <- graphics::hist(losses[, "permuted"], breaks = 30, plot = FALSE)
  open_panel(
    c(bins$breaks, losses), c(0, bins$counts), overrides,
    main = "Permuted losses", xlab = "Loss (line: observed)", ylab = "Permutations"
  )
  graphics::lines(bins, col = plain_colour, border = "white")
  graphics::abline(v = losses[1, "observed"], col = marked_colour, lwd = 2)
}

plot_rows <- function(fit, overrides) {
  is_fixed <- fit$rows %in% fit$selected_rows
  height <- match(fit$blocks, unique(fit$blocks[!is_fixed]), nomatch = 0)
  open_panel(
    fit$rows, c(-0.5, max(height) + 0.5), overrides,
    main = "Rows", xlab = "Row of the data", ylab = "Block", yaxt = "n"
  )
  ticks <- unique(c(0, round(pretty(height))))
  ticks <- ticks[ticks <= max(height)]
  graphics::axis(2, ticks, replace(ticks, 1, "fixed"), las = 1)
  graphics::points(
    fit$rows, height,
    pch = ifelse(is_fixed, 4, 20), col = ifelse(is_fixed, marked_colour, plain_colour)
  )
  subtitle(paste(sum(is_fixed), "fixed,", sum(!is_fixed), "shuffled"))
}

plot_path <- function(fit, overrides) {
  path <- fit$diagnostics$path
  # Algorithm 1 judges a group by its separation, and simulates no power.
  has_power <- !all(is.na(path$power))
  merit <- if (has_power) path$power else path$separation
  step <- seq_along(merit)
  open_panel(
    c(0.5, length(step) + 0.5), 0:1, overrides,
    main = "Selection", xlab = "Group assessed", xaxt = "n",
    ylab = if (has_power) "Power where the F-test has 0.8" else "Separation"
  )
  graphics::axis(1, intersect(c(1, pretty(step)), step))
  graphics::abline(h = if (has_power) 0.8, col = "grey50", lty = 2)
  graphics::points(step, merit, pch = 20, col = plain_colour)
  graphics::points(step[path$chosen], merit[path$chosen], cex = 2, lwd = 2, col = marked_colour)
  subtitle("The chosen group is circled")
}

subtitle <- function(text) {
  graphics::mtext(text, line = 0.3, cex = 0.9 * graphics::par("cex"))
}
