# The one reader of columns. Classes such as haven's and bit64's store something other than what
# they mean, and R's modelling functions see only what is stored.

# A variable in any role, as a plain vector, matrix or factor in which NA marks all that is missing.
# Labels are only compared with each other, so they need not be numbers that a double can hold.
read_column <- function(value, name, n_rows, are_labels = FALSE) {
  value <- decoded(value, name)
  check_column(value, name, n_rows)
  if (inherits(value, "integer64")) {
    return(if (are_labels) as.character(value) else rounded_integers(value, name))
  }
  if (is.factor(value) || !is.object(value)) {
    return(value)
  }
  plain <- if (is.character(value) || is.logical(value)) unclass(value) else as.double(value)
  attributes(plain) <- attributes(value)[intersect(c("dim", "dimnames"), names(attributes(value)))]
  plain
}

check_column <- function(value, name, n_rows) {
  if (!typeof(value) %in% c("logical", "integer", "double", "character")) {
    refuse(
      quoted(name), " is of class ", class(value)[1], ", which a model cannot use. Convert it ",
      "with as.numeric() or factor()."
    )
  }
  if (NROW(value) != n_rows) {
    refuse(
      quoted(name), " has ", NROW(value), " values, and the data have ", n_rows, " rows. Give ",
      "it one value for each row."
    )
  }
}

is_encoded <- function(value) {
  if (is.data.frame(value)) {
    return(any(vapply(value, is_encoded, TRUE)))
  }
  inherits(value, c("haven_labelled", "labelled_spss", "integer64", "POSIXlt"))
}

# What any function may safely be given. Value labels stay, for haven::as_factor(), and so do
# integers too long for a double.
decoded <- function(value, name) {
  if (!is_encoded(value)) {
    value
  } else if (is.data.frame(value)) {
    `attributes<-`(Map(decoded, as.list(value), names(value)), attributes(value))
  } else if (inherits(value, "POSIXlt")) {
    as.POSIXct(value)
  } else if (inherits(value, "integer64")) {
    shortened_integers(value, name)
  } else {
    without_missing_codes(value)
  }
}

# Read from the attributes, since is.na() knows SPSS's codes only while haven is loaded.
without_missing_codes <- function(value) {
  plain <- unclass(value)
  is_code <- plain %in% attr(value, "na_values")
  range <- attr(value, "na_range")
  if (!is.null(range)) {
    is_code <- is_code | (plain >= range[1] & plain <= range[2])
  }
  plain[which(is_code)] <- NA
  attributes(plain)[c("na_values", "na_range")] <- NULL
  if (inherits(value, "haven_labelled") && requireNamespace("haven", quietly = TRUE)) {
    class(plain) <- setdiff(class(value), "haven_labelled_spss")
  }
  plain
}

shortened_integers <- function(value, name) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    refuse(quoted(name), " holds 64-bit integers. To read them, run install.packages(\"bit64\").")
  }
  numbers <- integers_as_doubles(value)
  # factor() tells doubles apart by 15 digits.
  if (all(abs(numbers) < 1e15, na.rm = TRUE)) numbers else value
}

rounded_integers <- function(value, name) {
  numbers <- integers_as_doubles(value)
  if (sum(!duplicated(c(numbers))) < sum(!duplicated(c(as.character(value))))) {
    refuse(
      quoted(name), " holds integers so long that different ones round to the same number. If ",
      "they are labels, use factor(); otherwise subtract the smallest from all."
    )
  }
  numbers
}

integers_as_doubles <- function(value) {
  # bit64 warns of rounding, which the callers judge for themselves.
  numbers <- suppressWarnings(as.double(value))
  structure(numbers, dim = dim(value), dimnames = dimnames(value))
}

# The unit in which R turns a time into a number, without saying so.
time_unit <- function(value) {
  if (inherits(value, "difftime")) {
    units(value)
  } else if (inherits(value, "Date")) {
    "days"
  } else if (inherits(value, c("POSIXt", "ITime"))) {
    "seconds"
  }
}

# Sentences for the summary, on how the variables were read.
column_notes <- function(values) {
  units <- unlist(lapply(values, time_unit))
  c(
    sprintf("%s is measured in %s.", names(units), units),
    sprintf(
      "%s has a label for each value, and is used as a number. For groups, use factor().",
      names(Filter(is_labelled_throughout, values))
    )
  )
}

is_labelled_throughout <- function(value) {
  if (!inherits(value, "haven_labelled") || is.character(value)) {
    return(FALSE)
  }
  found <- setdiff(as.vector(unclass(value)), NA)
  length(found) > 2 && all(found %in% attr(value, "labels"))
}
