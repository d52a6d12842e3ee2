# Values from outside `data` are matched to its rows by position. That is surely a slip if they
# carry the data's identifiers in another order, as a column or as names.

check_row_order <- function(value, data, subject) {
  if (length(data) == 0 || NROW(value) != NROW(data[[1]]) || identical(value, data)) {
    return(invisible())
  }
  labels <- row_labels(value)
  ours <- identifying_columns(data, names(value), "row names", rownames(data))
  is_ours <- function(column) identical(as.character(column), labels)
  theirs <- identifying_columns(
    if (is.data.frame(value)) value, names(data), "row name",
    if (!is.null(labels) && !any(vapply(ours, is_ours, TRUE))) labels
  )
  if (length(theirs) > 0 && length(ours) > 0) {
    call_python("check_order", table = theirs, data = ours, subject = subject)
  }
}

row_labels <- function(value) {
  if (is.data.frame(value)) {
    if (.row_names_info(value) > 0) rownames(value)
  } else if (is.matrix(value)) {
    rownames(value)
  } else if (is.atomic(value)) {
    names(value)
  }
}

# Of thousands of columns, identifiers are among the first, among the texts, or in both tables.
identifying_columns <- function(table, other_names, labels_name, labels) {
  columns <- Filter(function(column) is.atomic(column) && is.null(dim(column)), as.list(table))
  first <- function(flags) utils::head(which(flags), 20)
  is_text <- vapply(columns, function(column) is.character(column) || is.factor(column), TRUE)
  is_shared <- names(columns) %in% other_names
  columns <- columns[unique(c(first(is_text), first(is_shared), first(!is_text)))]
  columns <- Map(read_column, columns, names(columns), lengths(columns), are_labels = TRUE)
  columns[[labels_name]] <- labels
  lapply(columns, function(column) as.array(as.vector(column)))
}

# The value of some code, and the tables that it takes columns from, unless it matches them itself.
check_order_of_code <- function(code, value, data, env) {
  outside <- setdiff(names_in(code), names(data))
  if (length(outside) == 0 || length(data) == 0) {
    return(invisible())
  }
  check_row_order(value, data, quoted(as_text(code)))
  if (!any(c("[", "match", "merge") %in% all.names(code))) {
    tables <- Filter(is.data.frame, inputs_of(code, data, env)[outside])
    tables <- Filter(function(table) !identical(table, value), tables)
    Map(check_row_order, tables, list(data), quoted(names(tables)))
  }
}
