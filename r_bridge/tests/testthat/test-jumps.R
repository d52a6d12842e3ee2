# Each calls `leave()` from a function of the user's, once and in the middle of Python's work.
leaving <- function(fun, leave) {
  calls <- 0
  function(...) {
    calls <<- calls + 1
    if (calls == 3) leave()
    fun(...)
  }
}
workflows <- list(
  test = function(leave) quick(mpg ~ wt, mtcars, statistic = leaving(least_squares, leave)),
  anova = function(leave) {
    run(palm_anova, mpg ~ wt + hp, mtcars, statistic = leaving(least_squares, leave))
  },
  screen = function(leave) {
    run(palm_screen, ~wt, mtcars, "mpg", statistic = leaving(least_squares, leave))
  },
  na_action = function(leave) {
    run(palm_screen, ~Wind, airquality, c("Ozone", "Solar.R"), na.action = leaving(na.omit, leave))
  },
  power = function(leave) run(palm_power, ~wt, mtcars, 1, leaving(rnorm, leave))
)
own_condition <- structure(list(message = "out"), class = c("own", "condition"))

for (name in names(workflows)) {
  test_that(paste("a jump arrives where it was aimed, from", name), {
    work <- workflows[[name]]
    before <- quick(mpg ~ drat, mtcars)
    expect_identical(callCC(function(exit) work(function() exit("out"))), "out")
    expect_identical(
      tryCatch(work(function() signalCondition(own_condition)), own = conditionMessage), "out"
    )
    expect_identical(
      withRestarts(work(function() invokeRestart("skip", "out")), skip = identity), "out"
    )
    expect_identical(tryCatch(work(function() warning("out")), warning = conditionMessage), "out")
    expect_identical(quick(mpg ~ drat, mtcars), before)
  })
}

test_that("a statistic may itself run a test that is abandoned", {
  nested <- leaving(least_squares, function() {
    callCC(function(exit) workflows$test(function() exit(NULL)))
  })
  expect_same_test(quick(mpg ~ drat, mtcars, statistic = nested), quick(mpg ~ drat, mtcars))
})
