session <- list2env(list(jobs = 0L))

# Run one action of palmformula/rbridge/actions.py. Arguments that are functions stay here. Python
# returns whenever it wants one called, so that no jump of R's ever crosses its frames.
# `exchange()` carries the bytes: the package's uses reticulate, and the R that is embedded in
# Python puts its own in that place.
call_python <- function(action, ...) {
  arguments <- list(...)
  is_function <- vapply(arguments, is.function, TRUE)
  job <- session$jobs <- session$jobs + 1L
  send <- function(...) {
    request <- encode(list(job = job, ...))
    decode(exchange(request))
  }
  reply <- send(
    action = action, arguments = arguments[!is_function],
    functions = as.list(names(arguments)[is_function])
  )
  if (!is.null(reply$call)) {
    # However the function is left, the job is told to stop waiting for it.
    on.exit(send())
    without_repeats(while (!is.null(reply$call)) {
      reply <- send(value = run_call(reply$call, arguments[is_function]))
    })
  }
  value_of(reply)
}

# Called by names, so that an error's message does not spell out the matrices.
run_call <- function(call, functions) {
  inputs <- stats::setNames(call$arguments, paste0("argument_", seq_along(call$arguments)))
  code <- as.call(lapply(c(call$name, names(inputs)), as.name))
  eval(code, c(functions, inputs), baseenv())
}

# A statistic runs thousands of times, and what it has to say is shown once.
without_repeats <- function(code) {
  seen <- character()
  muffle_repeat <- function(condition) {
    key <- paste(class(condition)[1], conditionMessage(condition))
    if (key %in% seen) {
      tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
    }
    seen <<- union(seen, key)
  }
  withCallingHandlers(code, warning = muffle_repeat, message = muffle_repeat)
}

value_of <- function(reply) {
  if (isTRUE(reply$interrupted)) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  for (warning in reply$warnings) {
    if (warning$is_objection) object_to_assumption(warning$message) else caution(warning$message)
  }
  if (!is.null(reply$refusal)) {
    refuse(reply$refusal)
  }
  if (!is.null(reply$crash)) {
    stop("The Python side of palmformula failed.\n", reply$crash, call. = FALSE)
  }
  reply$value
}

as_table <- function(columns) {
  list2DF(lapply(columns, nan_to_na))
}

nan_to_na <- function(values) {
  if (is.double(values)) replace(values, is.nan(values), NA) else values
}
