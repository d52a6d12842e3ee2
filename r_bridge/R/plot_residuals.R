# palmformula/results/residuals.py lays them out so that a departure from the assumption shows.
residuals_panel <- function(fit, column) {
  layout <- ask_of_column("residuals", fit, column)
  centres <- layout$band[, 1]
  band <- outer(layout$band[, 2], c(-2, 2))
  function(overrides) {
    open_panel(
      layout$places, c(layout$residuals, band), overrides,
      main = layout$question, xlab = layout$axis, ylab = "Least-squares residual"
    )
    graphics::abline(h = 0, col = guide_colour)
    dots(layout$places, layout$residuals, col = alternating_colours[layout$runs %% 2 + 1])
    if (length(centres) > 0) {
      graphics::matlines(centres, band, type = "o", pch = 3, lty = 1, col = marked_colour)
      subtitle("The lines are at twice the local standard deviation")
    } else if (any(layout$runs > 0)) {
      subtitle(layout$legend)
    }
  }
}
