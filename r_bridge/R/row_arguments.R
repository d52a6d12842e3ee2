# An argument that gives each row a value, such as `blocks`: its name, its `columns` as they were
# given, and the names of the variables that they are made from. `spelling` is the name in the call.
read_row_argument <- function(argument, frame, caller, data, spelling = argument) {
  code <- argument_code(spelling, frame)
  # Arithmetic on labels would merge them: 1 + 2 is 2 + 1.
  if (takes_labels(argument) && operator_of(code) %in% c("+", "*")) {
    refuse(
      "To cross columns, write `", spelling, "` as a formula: ", spelling, " = ~ ", as_text(code),
      "."
    )
  }
  value <- evaluate_in_data(spelling, frame, caller, data)
  columns <- given_columns(value, code, data, argument)
  if (!is.null(value) && length(columns) == 0) {
    refuse("`", spelling, "` is empty. Name a column, or leave the argument out.")
  }
  sources <- all.vars(if (inherits(value, "formula")) value else code)
  list(argument = argument, columns = columns, sources = c(names(columns), sources))
}

takes_labels <- function(argument) {
  argument != "weights"
}

given_columns <- function(value, code, data, argument) {
  if (inherits(value, "formula")) {
    return(evaluate_variables(variables_of(stats::terms(value)), data, environment(value)))
  }
  if (is_column_names(value, data)) {
    return(take_columns(value, data))
  }
  if (is.data.frame(value)) {
    return(as.list(value))
  }
  name <- if (is.language(code)) as_text(code) else argument
  if (!is.null(value)) stats::setNames(list(value), name)
}

is_column_names <- function(value, data) {
  is.character(value) && (length(value) < NROW(data[[1]]) || all(value %in% names(data)))
}

# The columns of such an argument, as plain vectors on every row of the data.
row_argument_columns <- function(given, n_rows) {
  Map(function(column, name) {
    is_vector <- is.atomic(column) || inherits(column, "POSIXlt")
    if (!is_vector || length(column) != n_rows) {
      refuse(
        "`", given$argument, "` must have one value for each of the ", n_rows, " rows, and ",
        quoted(name), " does not. Give column names, a formula such as ~ site, or a vector."
      )
    }
    c(read_column(column, name, n_rows, takes_labels(given$argument)))
  }, given$columns, names(given$columns))
}

# For `na.action`: NA in the rows where any of the columns is missing.
known_rows <- function(columns) {
  if (length(columns) > 0) ifelse(Reduce(`|`, lapply(columns, is.na)), NA, TRUE)
}

# As palmformula/rbridge/design.py reads them. Factors go as text.
columns_for_python <- function(columns, rows) {
  lapply(columns, function(column) as.array(as.vector(column[rows])))
}
