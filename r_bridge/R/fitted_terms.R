# The terms of a fitted model, as read_formula() splits those of a formula. `wanted` names the
# tested ones, or is a dot for all.
fitted_sides <- function(fit, wanted) {
  expanded <- stats::terms(fit)
  variables <- variables_of(expanded)
  terms <- terms_of(expanded)
  intercept <- attr(expanded, "intercept") == 1
  if (inherits(wanted, "formula")) {
    wanted <- as_text(wanted[[length(wanted)]])
  }
  tested <- find_terms(wanted, terms, intercept)
  if (0 %in% tested && length(tested) > 1) {
    refuse("The intercept can only be tested alone. Leave it out of `terms`.")
  }
  is_tested <- seq_along(terms) %in% tested
  list(
    response = variables[[1]], tested = terms[is_tested], controls = terms[!is_tested],
    offsets = fitted_offsets(fit), tests_intercept = 0 %in% tested, intercept = intercept,
    variable_order = names(variables)
  )
}

# Their positions, with 0 for the intercept.
find_terms <- function(wanted, terms, intercept) {
  every <- if (length(terms) > 0) seq_along(terms) else if (intercept) 0
  if (identical(wanted, quote(.)) || (is.null(wanted) && length(terms) < 2)) {
    return(every)
  }
  known <- c(if (intercept) "(Intercept)", vapply(terms, term_name, ""))
  if (!is.character(wanted) || length(wanted) == 0) {
    refuse("Say which of the model's terms to test, with `terms`: ", listed(quoted(known)), ".")
  }
  unique(unlist(lapply(wanted, find_term, terms, known)))
}

find_term <- function(text, terms, known) {
  n_intercepts <- length(known) - length(terms)
  positions <- match(sub("^(1|Intercept)$", "(Intercept)", text), known) - n_intercepts
  if (is.na(positions)) {
    positions <- match(keys_in(text), term_keys(terms))
  }
  if (length(positions) == 0 || anyNA(positions)) {
    refuse(
      "`terms` has ", quoted(text), ", which is not a term of the model. Give one or more of ",
      listed(quoted(known)), ".", call_python("suggest", word = text, known = as.list(known))
    )
  }
  positions
}

# Neither spaces nor the order of an interaction tell terms apart.
keys_in <- function(text) {
  tryCatch(term_keys(terms_of(stats::terms(stats::reformulate(text)))), error = function(e) NULL)
}

# The offsets of the formula and that of the argument, as one.
fitted_offsets <- function(fit) {
  expanded <- stats::terms(fit)
  parts <- lapply(unname(variables_of(expanded)[attr(expanded, "offset")]), `[[`, 2)
  code <- fit$call$offset
  if (!is.null(fit[["model"]][["(offset)"]])) {
    parts <- c(parts, if (is.language(code)) code else quote(offset))
  }
  if (length(parts) > 0) {
    offset <- call("offset", join(parts, "+"))
    stats::setNames(list(offset), as_text(offset))
  }
}

bar_formula <- function(sides, env) {
  spelt <- function(terms) lapply(terms, function(term) join(unname(term), ":"))
  tested <- if (sides$tests_intercept) 1 else join(spelt(sides$tested), "+")
  controls <- c(if (!sides$intercept) list(0), spelt(sides$controls), unname(sides$offsets))
  right <- if (length(controls) > 0) call("|", tested, join(controls, "+")) else tested
  eval(call("~", sides$response, right), env)
}
