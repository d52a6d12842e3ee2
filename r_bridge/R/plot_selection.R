rows_panel <- function(fit, column) {
  values <- ask_of_column("tested", fit, column)
  is_fixed <- fit$rows %in% fit$selected_rows
  sets <- match(fit$blocks, unique(fit$blocks[!is_fixed]))
  n_sets <- max(0, sets, na.rm = TRUE)
  places <- if (n_sets > 1) rank(sets, ties.method = "first") else fit$rows
  function(overrides) {
    open_panel(
      places, grDevices::extendrange(values, f = 0.06), overrides,
      main = "Which rows move", ylab = names(fit$estimate)[column],
      xlab = if (n_sets > 1) "Rows, block after block" else "Row of the data"
    )
    colours <- ifelse(is_fixed, marked_colour, alternating_colours[2 - sets %% 2])
    dots(places, values, pch = ifelse(is_fixed, 4, 16), col = colours)
    if (sum(is_fixed) %in% 1:5) {
      graphics::text(
        places[is_fixed], values[is_fixed], fit$rows[is_fixed],
        pos = 3, offset = 0.3, cex = 0.8, col = marked_colour
      )
    }
    subtitle(paste0(
      sum(is_fixed), " fixed (crosses), ", sum(!is_fixed), " moving",
      if (n_sets > 1) paste0(" in ", n_sets, " blocks (shades)")
    ))
  }
}

path_panel <- function(fit, column) {
  path <- fit$diagnostics$path
  if (nrow(path) == 0) {
    refuse("Nothing was selected, so there is no path. Use selection = \"auto\".")
  }
  # Algorithm 1 judges a group by its separation, and simulates no power.
  has_power <- !all(is.na(path$power))
  merit <- if (has_power) path$power else path$separation
  step <- seq_along(merit)
  function(overrides) {
    open_panel(
      c(0.5, length(step) + 0.5), 0:1, overrides,
      main = "Selection, from the design alone", xlab = "Groups assessed, in order", xaxt = "n",
      ylab = if (has_power) "Power, where the t- or F-test has 0.8" else "Separation"
    )
    graphics::axis(1, intersect(c(1, pretty(step)), step))
    graphics::abline(h = if (has_power) 0.8, col = guide_colour, lty = 2)
    dots(step, merit, col = plain_colour)
    graphics::points(step[path$chosen], merit[path$chosen], cex = 2, lwd = 2, col = marked_colour)
    subtitle("The chosen group is circled")
  }
}
