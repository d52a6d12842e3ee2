has_curve <- function(fit) {
  !endsWith(method_title(fit), "(own loss)")
}

# The guaranteed p-value and any other, over a range of null values for one tested column.
pvalue_curve <- function(fit, column) {
  if (!has_curve(fit)) {
    refuse(
      "A result does not keep a function as its statistic, so it has no p-value curve. Use ",
      "statistic = \"f\" or \"huber\"."
    )
  }
  kinds <- if (is_sharp(fit)) 1 else 1:2
  interval <- function(kind) stats::confint(fit, column, guaranteed = kind == 1)
  intervals <- do.call(rbind, lapply(kinds, interval))
  ends <- intervals[is.finite(intervals)]
  null_value <- fit$null.value[[column]]
  limits <- curve_limits(fit$estimate[[column]], null_value, ends)
  # Each point of a Huber curve repeats the whole test.
  n_points <- if (endsWith(method_title(fit), "(Huber)")) 25 else 301
  # Tied data make the curve jump at single points, so those that matter are on the grid.
  grid <- c(seq(limits[1], limits[2], length.out = n_points), ends, null_value)
  grid <- sort(unique(grid[grid >= limits[1] & grid <= limits[2]]))
  pvalues <- ask_of_column("pvalues", fit, column, grid = grid)
  list(
    grid = grid, pvalues = pvalues[, c(2, 1)[kinds], drop = FALSE], intervals = intervals,
    level = attr(fit, "python")$level, null_value = null_value, name = names(fit$estimate)[column]
  )
}

# Span the estimate and the finite ends, and the null value unless it would dwarf them.
curve_limits <- function(estimate, null_value, ends) {
  centre <- if (is.na(estimate)) null_value else estimate
  reach <- Find(function(size) size > 0, c(max(0, abs(ends - centre)), abs(null_value - centre), 1))
  is_near <- abs(null_value - centre) < 5 * reach
  range(centre + c(-1, 1) * reach, if (is_near) null_value) + c(-0.3, 0.3) * reach
}

pvalue_panel <- function(fit, column) {
  curve <- pvalue_curve(fit, column)
  has_two <- ncol(curve$pvalues) == 2
  given <- if (length(fit$estimate) > 1) ", given the others"
  colours <- c(plain_colour, marked_colour)
  function(overrides) {
    open_panel(
      curve$grid, 0:1, overrides,
      main = "Which values do the data allow?", xlab = paste0("Coefficient of ", curve$name, given),
      ylab = "p-value", xaxs = "i"
    )
    ends <- pmin(pmax(curve$intervals, min(curve$grid)), max(curve$grid))
    shades <- c("#E1EEF6", "#C4DEEC")[seq_len(nrow(ends))]
    graphics::rect(ends[, 1], -1, ends[, 2], 2, col = shades, border = NA)
    graphics::abline(h = 1 - curve$level, v = curve$null_value, col = guide_colour, lty = c(3, 3))
    graphics::matlines(curve$grid, curve$pvalues, col = colours, lty = 1:2, lwd = 2)
    graphics::box()
    shaded <- paste0("Shaded: the ", format(100 * curve$level), "% interval")
    subtitle(paste0(shaded, if (has_two) "s. Dashed: the paper's"))
  }
}
