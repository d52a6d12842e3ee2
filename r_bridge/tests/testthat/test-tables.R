test_that("palm_anova() tests each term given those that do not contain it", {
  table <- run(palm_anova, yield ~ N * K | block, npk, guaranteed = TRUE)
  alone <- quick(yield ~ N | block + K, npk)
  expect_identical(table$term, c("N", "K", "N:K"))
  expect_equal(table$p.value[1], alone$p.value)
  expect_equal(table$p.value[3], quick(yield ~ N:K | block + N + K, npk)$p.value)
  expect_equal(c(table$conf.low[1], table$conf.high[1]), c(alone$conf.int.guaranteed))
  expect_refusal(run(palm_anova, yield ~ N, npk, alpha = 0.05, conf.level = 0.9), "only one")
})

test_that("palm_screen() gives each outcome the test that it would get alone", {
  air <- transform(airquality, Month = factor(Month), Ozone = replace(Ozone, Month == 5, NA))
  outcomes <- c("Ozone", "Solar.R", "Day")
  table <- run(palm_screen, ~ Wind | ., air, outcomes)
  for (row in seq_along(outcomes)) {
    alone <- quick(paste(outcomes[row], "~ Wind | Temp + Month"), air)
    expect_equal(
      unname(unlist(table[row, c("estimate", "p.value", "conf.low", "conf.high", "nobs")])),
      unname(c(alone$estimate, alone$p.value, alone$conf.int, alone$nobs))
    )
  }
  from_matrix <- run(palm_screen, ~ Wind | Temp + Month, air, as.matrix(air[outcomes]))
  expect_identical(tidy(from_matrix), tidy(table))
})

test_that("palm_screen() adjusts as p.adjust() does", {
  for (method in p.adjust.methods) {
    table <- run(palm_screen, ~ wt | hp, mtcars, c("mpg", "qsec", "carb", "vs"), method)
    expect_equal(table$p.value.adjusted, p.adjust(table$p.value, method))
  }
})

test_that("an outcome that cannot be tested gets a reason", {
  table <- run(palm_screen, ~wt, mtcars, cbind(mpg = mtcars$mpg, flat = 1, lost = NA))
  expect_identical(is.na(table$p.value), c(FALSE, TRUE, TRUE))
  expect_output(print(table), "flat: The outcome is constant.*lost: No rows are left")
})

test_that("a screen that would mislead is refused", {
  expect_refusal(palm_screen(~ log(wt), mtcars, c("mpg", "wt")), "'wt' is also in the formula")
  expect_refusal(palm_screen(~ wt | offset(hp), mtcars, "mpg"), "no offset")
  expect_refusal(palm_screen(~wt, mtcars, mtcars[32:1, 1:2]), "in another order")
  expect_refusal(palm_screen(~wt, mtcars, t(mtcars[1:2])), "has 2 rows")
  expect_refusal(palm_screen(~yield, npk, "block"), "not one column of numbers")
  expect_refusal(palm_screen(~Wind, airquality, "Ozone", na.action = na.fail), "= na.omit")
})

test_that("palm_power() draws an R function's errors from the seed alone", {
  withr::local_seed(1)
  before <- .Random.seed
  power <- function() run(palm_power, ~ wt | hp, mtcars, c(0, 5), rnorm, n_simulations = 300)
  table <- power()
  expect_identical(.Random.seed, before)
  expect_identical(withr::with_seed(2, power()), table)
  unseeded <- function() palm_power(~wt, mtcars, 1:3 / 10, rnorm, selection = "none")
  expect_false(identical(unseeded(), unseeded()))
  expect_true(table$power[1] > 0 && table$power[1] < 0.1 && table$power[2] == 1)
  expect_refusal(palm_power(~wt, mtcars, 1, function(n) 0), "n = 32 finite numbers")
  expect_refusal(palm_power(~wt, mtcars), "`effects` must hold")
})

test_that("effects with names go to those columns", {
  expect_equal(
    run(palm_power, ~ wt + hp, mtcars, cbind(hp = 0.005, wt = 0), n_simulations = 50)$power,
    run(palm_power, ~ wt + hp, mtcars, list(c(0, 0.005)), n_simulations = 50)$power
  )
})

test_that("palm_compare() has the t-test of lm(), and says why a method does not apply", {
  table <- palm_compare(mpg ~ qsec | wt + hp, mtcars, methods = c("f_test", "cpt"), seed = 1)
  expect_equal(table$p.value, c(coef(summary(lm(mpg ~ qsec + wt + hp, mtcars)))[2, 4], NA))
  expect_output(print(table), "cpt: CPT does not apply")
  expect_output(print(table[2:1, "p.value", drop = FALSE]), "p.value")
})

test_that("the R engine runs in this session, and says how to get what is missing", {
  withr::local_envvar(PALMFORMULA_CPT_FILE = "not-here.R")
  expect_warning(
    table <- palm_compare(mpg ~ qsec, mtcars, methods = "cpt", engine = "r"),
    "not-here.R",
    class = "palm_warning"
  )
  expect_identical(table$p.value, NA_real_)
  expect_false(reticulate::py_eval("'rpy2' in __import__('sys').modules"))
})
