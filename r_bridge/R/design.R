# The formula's terms and variables, on every row of the data. `frame` is the environment of the
# exported function that the user called, which holds the arguments that describe the model, and
# `caller` is where the user called it. `.` leaves out the columns of a screen's `outcomes`.
read_model <- function(frame, caller, two_sided = TRUE, outcomes = NULL) {
  formula <- as_formula(frame$formula, two_sided, caller)
  data <- as_data(frame$data)
  subset <- evaluate_in_data("subset", frame, caller, data)
  row_arguments <- read_row_arguments(frame, caller, data)
  named <- unlist(lapply(row_arguments, function(given) names(given$columns)))
  sides <- read_formula(formula, data, c(colnames(outcomes), named))

  expanded <- joint_terms(sides, environment(formula))
  variables <- variables_of(expanded)
  given <- evaluate_variables(variables, data, environment(formula))
  n_rows <- count_rows(data, given, outcomes)
  values <- Map(read_column, given, names(given), n_rows)
  if (two_sided) {
    check_response(values[[1]], names(values)[1])
    check_offset_units(given, attr(expanded, "offset"))
    check_independent(sides, row_arguments, data)
  }
  columns <- lapply(row_arguments, row_argument_columns, n_rows)
  chosen <- if (is.null(subset)) rep(TRUE, n_rows) else row_mask(subset, data, n_rows, "subset")
  list(
    formula = formula, sides = sides, expanded = expanded, values = values, n_rows = n_rows,
    chosen = without_weightless(chosen, columns$weights), row_arguments = columns,
    errors = match_choice_or_null(frame$errors, c("exchangeable", "symmetric"), "errors"),
    sources = c(all.vars(expanded), unlist(lapply(row_arguments, `[[`, "sources"))),
    na_action = frame$na.action, notes = c(sides$notes, column_notes(given)),
    borrowed = borrowed_names(variables, data, environment(formula), n_rows)
  )
}

count_rows <- function(data, variables, outcomes) {
  columns <- c(variables, data, if (!is.null(outcomes)) list(outcomes))
  if (length(columns) == 0 && !is.data.frame(data)) {
    refuse("The formula has no variable, so the number of rows is not known. Give `data`.")
  }
  NROW(if (is.data.frame(data)) data else columns[[1]])
}

# What palmformula/rbridge/design.py needs to build a Design from those `rows` of the model.
build_design <- function(model, rows = model_rows(model)) {
  force(rows)
  has_response <- !is.null(model$sides$response)
  list(
    response = if (has_response) as_doubles(rows[[1]]),
    response_name = if (has_response) names(model$values)[1] else "",
    offset = as_doubles(stats::model.offset(rows)),
    terms = code_terms(model$expanded, rows, model$sides),
    text = text_variables(rows[seq_along(model$values)]),
    rows = as.array(rows[["(row)"]]),
    n_rows = model$n_rows,
    n_dropped = sum(model$chosen | is.na(model$chosen)) - nrow(rows),
    row_arguments = lapply(model$row_arguments, columns_for_python, rows[["(row)"]]),
    errors = model$errors,
    notes = as.list(model$notes),
    borrowed = as.list(model$borrowed)
  )
}

as_doubles <- function(values) {
  if (!is.null(values)) as.array(as.double(values))
}

# One model holds both sides, so that a factor's coding knows about the terms on the other. The
# controls go first: without an intercept, R gives the first factor all of its levels.
joint_terms <- function(sides, env) {
  terms <- lapply(c(sides$controls, sides$tested), function(term) join(unname(term), ":"))
  right <- join(c(list(as.numeric(sides$intercept)), terms, unname(sides$offsets)), "+")
  stats::terms(eval(as.call(c(as.name("~"), sides$response, right)), env))
}

# The model frame, with the data's row numbers, the blocks and the weights under the same
# `na.action`. Rows that are not `observed` count as having a missing response. A missing label of
# `clusters` or `within` drops no row: Python refuses it.
model_rows <- function(model, observed = NULL) {
  chosen <- model$chosen
  if (!any(chosen, na.rm = TRUE)) {
    refuse("No rows are left: the data have none, or `subset` chooses none. Check both.")
  }
  expanded <- model$expanded
  attr(expanded, "predvars") <- as.call(c(as.name("list"), unname(model$values)))
  extras <- list(
    row = seq_along(chosen), chosen = chosen, blocks = known_rows(model$row_arguments$blocks),
    weights = known_rows(model$row_arguments$weights),
    outcome = if (!is.null(observed)) ifelse(observed, TRUE, NA)
  )
  do.call(stats::model.frame, c(
    list(
      formula = expanded, subset = chosen | is.na(chosen), drop.unused.levels = TRUE,
      na.action = function(rows) apply_na_action(rows, model$na_action)
    ),
    extras
  ))
}

apply_na_action <- function(rows, na_action) {
  na_action <- tryCatch(match.fun(na_action), error = function(error) {
    refuse("`na.action` must be a function, such as na.omit or na.fail.")
  })
  kept <- tryCatch(na_action(rows), error = function(error) {
    check_complete(rows)
    stop(error)
  })
  check_complete(kept)
  if (nrow(kept) == 0) {
    counts <- vapply(rows, function(value) sum(!stats::complete.cases(value)), 0)
    refuse(
      "No rows are left: each has a missing value, most often in ",
      column_name(names(which.max(counts))), ". Leave that out, or fill it in."
    )
  }
  kept
}

check_complete <- function(rows) {
  for (name in names(Filter(anyNA, rows))) {
    first <- rows[["(row)"]][!stats::complete.cases(rows[[name]])][1]
    refuse(
      column_name(name), " is missing in row ", first, ". Fill it in, or drop such rows with ",
      "`na.action = na.omit`."
    )
  }
}

column_name <- function(name) {
  switch(name,
    "(blocks)" = "`blocks`",
    "(weights)" = "`weights`",
    "(chosen)" = "`subset`",
    "(outcome)" = "the outcome",
    quoted(name)
  )
}

# Python judges whether text is really numbers, and whether two levels are really one.
text_variables <- function(variables) {
  texts <- Filter(function(value) is.character(value) || is.factor(value), variables)
  lapply(texts, function(text) {
    levels <- unique(as.character(text))
    codes <- match(text, levels)
    list(levels = as.array(levels), codes = as.array(codes), is_factor = is.factor(text))
  })
}
