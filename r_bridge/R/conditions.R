refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "palm_error"))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "palm_warning"))
}

# Its class is apart from palm_warning, so that code which stops at those keeps running.
object_to_assumption <- function(message) {
  warning(warningCondition(message, class = "palm_assumption_warning"))
}

# The reply that `code` gets from Python, with the `warnings` that either language raised.
noting_warnings <- function(code) {
  messages <- character()
  note <- function(warning) messages <<- union(messages, conditionMessage(warning))
  reply <- withCallingHandlers(code, palm_warning = note, palm_assumption_warning = note)
  reply$warnings <- messages
  reply
}

quoted <- function(text) {
  encodeString(as.character(text), quote = "'")
}

as_text <- function(code) {
  paste(trimws(deparse(code, width.cutoff = 500)), collapse = " ")
}

listed <- function(items, most = 12) {
  rest <- if (length(items) > most) paste(" and", length(items) - most, "more")
  if (length(items) == 0) "nothing" else paste0(toString(utils::head(items, most)), rest)
}

check_flag <- function(value, argument) {
  if (!isTRUE(value) && !isFALSE(value)) {
    refuse("`", argument, "` must be TRUE or FALSE.")
  }
}

check_level <- function(value, argument, example) {
  if (!is.numeric(value) || !isTRUE(value > 0 & value < 1)) {
    refuse("`", argument, "` must be a number between 0 and 1, such as ", example, ".")
  }
}

# Like match.arg(), with an error that names the argument.
match_choice <- function(value, choices, argument) {
  position <- if (is.character(value) && length(value) == 1) pmatch(value, choices) else NA
  if (is.na(position)) {
    refuse("`", argument, "` must be one of ", toString(encodeString(choices, quote = "\"")), ".")
  }
  choices[position]
}

match_choice_or_null <- function(value, choices, argument) {
  if (!is.null(value)) match_choice(value, choices, argument)
}
