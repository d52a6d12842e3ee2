# A logical mask over the data's rows, from a mask, row names or row numbers. R would recycle a
# short mask and repeat a repeated row, and either would quietly change the test.
row_mask <- function(rows, data, n_rows, argument) {
  if (is_encoded(rows) && is.atomic(rows)) {
    rows <- read_column(rows, argument, NROW(rows))
  }
  if (is.logical(rows)) {
    if (length(rows) != n_rows) {
      refuse(
        "`", argument, "` has ", length(rows), " logical values for ", n_rows, " rows. Give one ",
        "for each row of the data."
      )
    }
    return(as.vector(rows))
  }
  numbers <- if (is.character(rows)) match(rows, rownames(data)) else rows
  check_row_numbers(numbers, rows, n_rows, argument)
  seq_len(n_rows) %in% seq_len(n_rows)[numbers]
}

check_row_numbers <- function(numbers, given, n_rows, argument) {
  remedy <- paste0(
    "Give distinct row numbers from 1 to ", n_rows, " (or all negative, to leave rows out), row ",
    "names, or a logical vector."
  )
  if (!is.numeric(numbers)) {
    refuse("`", argument, "` is of class ", class(given)[1], ". ", remedy)
  }
  signed <- if (isTRUE(all(numbers < 0))) -numbers else numbers
  unknown <- !signed %in% seq_len(n_rows)
  if (any(unknown)) {
    refuse("`", argument, "` has ", quoted(given[unknown][1]), ", which is not a row. ", remedy)
  }
  if (anyDuplicated(numbers)) {
    refuse("`", argument, "` repeats row ", quoted(given[anyDuplicated(numbers)]), ". ", remedy)
  }
}
