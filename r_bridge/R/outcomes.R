# The outcomes of a screen, as a numeric matrix with a name for each column.
read_outcomes <- function(outcomes, data) {
  if (is.character(outcomes) && is.null(dim(outcomes))) {
    if (anyDuplicated(outcomes)) {
      refuse(
        "`outcomes` names ", quoted(outcomes[anyDuplicated(outcomes)]), " more than once, which ",
        "would distort the adjustment. Name each outcome once."
      )
    }
    outcomes <- take_columns(outcomes, data)
  } else if (inherits(outcomes, "Matrix")) {
    return(read_outcomes(as.matrix(outcomes), data))
  } else if (is.matrix(outcomes) || is.data.frame(outcomes)) {
    check_row_names(outcomes, data)
    check_row_order(outcomes, data, "`outcomes`")
  } else {
    refuse("`outcomes` must be names of columns of `data`, or a matrix or data frame of outcomes.")
  }
  if (is.matrix(outcomes)) {
    outcomes <- as.data.frame(read_column(outcomes, "outcomes", nrow(outcomes)))
  }
  if (length(outcomes) == 0) {
    refuse("`outcomes` is empty. Give at least one column.")
  }
  n_rows <- NROW(outcomes[[1]])
  columns <- Map(read_outcome, as.list(outcomes), names(outcomes), n_rows)
  values <- unlist(columns, use.names = FALSE)
  matrix(values, n_rows, length(columns), dimnames = list(NULL, names(columns)))
}

read_outcome <- function(value, name, n_rows) {
  value <- read_column(value, name, n_rows)
  if (NCOL(value) != 1 || is.character(value) || is.factor(value)) {
    refuse(
      "The outcome ", quoted(name), " is not one column of numbers",
      if (NCOL(value) == 1) paste(": it holds", quoted(least_numeric(value))),
      ". Convert it, or leave it out; a matrix of outcomes can be `outcomes` itself."
    )
  }
  as.double(value)
}

check_row_names <- function(outcomes, data) {
  ours <- rownames(data)
  theirs <- row_labels(outcomes)
  if (!is.null(theirs) && setequal(ours, theirs) && !identical(ours, theirs)) {
    refuse(
      "`outcomes` has the row names of `data` in another order. Match them, with ",
      "outcomes[rownames(data), ]."
    )
  }
}

check_outcomes <- function(outcomes, model, data) {
  if (nrow(outcomes) != model$n_rows) {
    refuse(
      "`outcomes` has ", nrow(outcomes), " rows, and the data have ", model$n_rows, ". Give it a ",
      "row for each row of the data and a column for each outcome; t() turns a matrix."
    )
  }
  if (length(model$sides$offsets) > 0) {
    refuse("A screen takes no offset(). Subtract it from the outcomes instead.")
  }
  for (name in intersect(colnames(outcomes), intersect(model$sources, names(data)))) {
    column <- read_column(data[[name]], name, NROW(data[[name]]))
    if (identical(outcomes[, name], suppressWarnings(as.double(column)))) {
      refuse(
        "The outcome ", quoted(name), " is also in the formula, or in `blocks`, `clusters`, ",
        "`within` or `weights`. The guarantee needs a design that does not depend on the ",
        "outcomes: remove it from one of them."
      )
    }
  }
}
