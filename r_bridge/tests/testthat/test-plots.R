test_that("plots draw, and leave the device's layout as it was", {
  withr::local_pdf(NULL)
  before <- par("mfrow", "mar", "mgp")
  greedy <- palm_test(mpg ~ wt | hp, mtcars, selection = greedy_rows(2, 100), seed = 1)
  frozen <- suppressWarnings(quick(mpg ~ wt, mtcars, blocks = 1:32))
  own <- quick(mpg ~ wt, mtcars, statistic = least_squares)
  huber <- quick(mpg ~ wt, mtcars, statistic = "huber", alternative = "less", conf.int = FALSE)
  for (each in list(greedy, frozen, own, huber)) {
    expect_silent(plot(each))
  }
  expect_identical(par("mfrow", "mar", "mgp"), before)
  expect_refusal(plot(frozen, "path"), "Nothing was selected")
  expect_refusal(plot(own, "pvalue"), "no p-value curve")
  expect_refusal(plot(greedy, term = "hp"), "among 'wt'")
})

test_that("a point of the curve is the p-value of that null value, given the other columns", {
  curve <- pvalue_curve(quick(mpg ~ wt + qsec, mtcars), 2)
  for (point in c(60, 120, 200)) {
    alone <- quick(mpg ~ qsec | wt, mtcars, null_value = curve$grid[point])
    expect_equal(curve$pvalues[point, ], c(alone$p.value.guaranteed, alone$p.value))
  }
})

test_that("a power plot spans the effects of all its tables", {
  withr::local_pdf(NULL)
  power <- function(...) run(palm_power, ~ wt + hp, mtcars, ..., n_simulations = 20)
  plot_power(list(near = power(c(1, 0)), far = power(10)), guaranteed = TRUE)
  expect_equal(par("usr")[1:2], c(-0.4, 10.4))
  plot(power(list(c(0, 0), c(1, 0))), main = "Joint")
  expect_equal(par("usr"), c(0.96, 2.04, -0.04, 1.04))
  expect_refusal(plot_power(mtcars), "a result of palm_power")
})
