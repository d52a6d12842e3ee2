has_curve <- function(fit) {
  !endsWith(method_title(fit), "(own loss)")
}

# Both p-values over a range of null values for one tested column, given the others.
pvalue_curve <- function(fit, column) {
  if (!has_curve(fit)) {
    refuse(
      "A result does not keep a function as its statistic, so it has no p-value curve. Use ",
      "statistic = \"f\" or \"huber\"."
    )
  }
  intervals <- rbind(
    stats::confint(fit, column, guaranteed = TRUE), stats::confint(fit, column)
  )
  ends <- intervals[is.finite(intervals)]
  null_value <- fit$null.value[[column]]
  limits <- curve_limits(fit$estimate[[column]], null_value, ends)
  # Each point of a Huber curve repeats the whole test.
  n_points <- if (endsWith(method_title(fit), "(Huber)")) 25 else 301
  # Tied data make the curve jump at single points, so those that matter are on the grid.
  grid <- c(seq(limits[1], limits[2], length.out = n_points), ends, null_value)
  grid <- sort(unique(grid[grid >= limits[1] & grid <= limits[2]]))
  kept <- attr(fit, "python")
  pvalues <- call_python(
    "pvalues",
    state = kept$state, column = as.integer(column - 1), grid = grid
  )
  list(
    grid = grid, pvalues = pvalues[, 2:1], intervals = intervals, level = kept$level,
    null_value = null_value, name = names(fit$estimate)[column]
  )
}

# Span the estimate and the finite ends, and the null value unless it would dwarf them.
curve_limits <- function(estimate, null_value, ends) {
  centre <- if (is.na(estimate)) null_value else estimate
  reach <- Find(function(size) size > 0, c(max(0, abs(ends - centre)), abs(null_value - centre), 1))
  is_near <- abs(null_value - centre) < 5 * reach
  range(centre + c(-1, 1) * reach, if (is_near) null_value) + c(-0.3, 0.3) * reach
}

plot_pvalues <- function(curve, overrides) {
  open_panel(
    curve$grid, 0:1, overrides,
    main = "P-values", xlab = paste("Coefficient of", curve$name),
    ylab = "p-value", xaxs = "i"
  )
  colours <- c(plain_colour, marked_colour)
  ends <- pmin(pmax(curve$intervals, min(curve$grid)), max(curve$grid))
  graphics::rect(ends[, 1], -1, ends[, 2], 2, col = c("#E1EEF6", "#C4DEEC"), border = NA)
  graphics::abline(h = 1 - curve$level, v = curve$null_value, col = "grey40", lty = c(3, 3))
  graphics::matlines(curve$grid, curve$pvalues, col = colours, lty = 1:2, lwd = 2)
  graphics::box()
  is_low_on_left <- curve$pvalues[1, 1] <= curve$pvalues[length(curve$grid), 1]
  graphics::legend(
    if (is_low_on_left) "topleft" else "topright", c("guaranteed", "paper's"),
    col = colours, lty = 1:2, lwd = 2, bty = "n", cex = 0.8, seg.len = 1.5
  )
  subtitle(paste0(format(100 * curve$level), "% intervals are shaded"))
}
