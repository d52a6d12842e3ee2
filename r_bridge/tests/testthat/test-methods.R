fit <- palm_test(mpg ~ qsec | wt + factor(cyl), mtcars, seed = 1)

test_that("a result is an htest that prints both p-values and both intervals", {
  expect_s3_class(fit, c("palm_test", "htest"), exact = TRUE)
  expect_output(print(fit), paste("guaranteed p-value =", signif(fit$p.value.guaranteed, 4)))
  expect_output(print(fit), "guaranteed 95% interval +paper's 95% interval")
  expect_output(print(summary(fit)), "Null hypothesis: the coefficient of qsec is 0")
})

test_that("a saved result gives new intervals on the same permutations", {
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  expect_identical(readRDS(file), fit)
  again <- palm_test(fit$data.name, mtcars, alpha = 0.05, conf.level = 0.8, seed = 1)
  expect_identical(again$p.value, fit$p.value)
  expect_equal(c(confint(readRDS(file), level = 0.8)), c(again$conf.int))
  expect_equal(c(confint(fit, level = 0.8, guaranteed = TRUE)), c(again$conf.int.guaranteed))
})

test_that("intervals that were left out are computed on demand", {
  bare <- quick(mpg ~ wt + hp, mtcars, conf.int = FALSE)
  full <- quick(mpg ~ wt + hp, mtcars)
  expect_null(bare$conf.int)
  expect_equal(confint(bare, "hp"), confint(full, 2))
  expect_identical(summary(bare), summary(full))
  expect_refusal(confint(full, "qsec"), "among 'wt', 'hp'")
})

test_that("a one-sided interval is open at one end", {
  ends <- confint(quick(mpg ~ wt, mtcars, alternative = "less"))
  expect_identical(colnames(ends), c("0 %", "95 %"))
  expect_identical(ends[[1]], -Inf)
})

test_that("tidy() has a row for each column, and glance() one for the test", {
  joint <- quick(mpg ~ factor(cyl) | wt, mtcars)
  table <- tidy(joint, guaranteed = TRUE)
  expect_identical(table$term, c("factor(cyl)6", "factor(cyl)8"))
  expect_equal(table$conf.high, unname(joint$conf.int.guaranteed[, "upper"]))
  expect_equal(unlist(glance(joint)[c("df", "nobs")]), c(df = 2, nobs = 32))
  expect_warning(tidy(joint, level = 0.9), "disregarded")
})

test_that("tidy() gives no column the p-value of a joint test", {
  joint <- quick(mpg ~ factor(cyl) | wt, mtcars)
  expect_true(all(is.na(tidy(joint)[c("p.value", "p.value.guaranteed")])))
  expect_match(tidy(joint)$note, "glance")
  expect_identical(glance(joint)$p.value, joint$p.value)
  expect_identical(rbind(tidy(fit), tidy(joint))$p.value, c(fit$p.value, NA, NA))
})

test_that("tidy() gives any table as a plain data frame", {
  tables <- list(
    run(palm_anova, mpg ~ wt + hp, mtcars), run(palm_screen, ~wt, mtcars, "mpg"),
    run(palm_power, ~wt, mtcars, 1), palm_compare(mpg ~ wt, mtcars, methods = "f_test")
  )
  for (table in tables) {
    expect_identical(class(tidy(table)), "data.frame")
    expect_identical(c(tidy(table))[names(table)], c(table))
    expect_match(glance(table)$assumption, "exchangeable")
  }
})

test_that("a warning stays with the result, whichever language raised it", {
  doubtful <- suppressWarnings(quick(mpg ~ wt | wt:hp, mtcars, alpha = 0.001))
  expect_length(doubtful$diagnostics$warnings, 2)
  expect_match(c(tidy(doubtful)$note, glance(doubtful)$note), "contained in.*n_resamples")
  expect_output(print(doubtful), "Warning: The tested term wt")
  expect_identical(c(tidy(fit)$note, glance(fit)$note), c("", ""))
})

test_that("the usual accessors work", {
  expect_equal(coef(fit), coef(lm(mpg ~ qsec + wt + factor(cyl), mtcars))["qsec"])
  expect_identical(nobs(fit), 32L)
  expect_identical(formula(fit), mpg ~ qsec | wt + factor(cyl))
  expect_identical(as.data.frame(fit, guaranteed = TRUE), tidy(fit, guaranteed = TRUE))
  expect_identical(data.frame(fit), tidy(fit))
})

test_that("update() changes each side of the bar by itself", {
  changed <- function(...) update(fit, ..., evaluate = FALSE)$formula
  expect_identical(changed(. ~ . + am), quote(mpg ~ qsec + am | wt + factor(cyl)))
  expect_identical(changed(log(.) ~ . | . - wt), quote(log(mpg) ~ qsec | factor(cyl)))
  expect_identical(changed(~ am | .), quote(mpg ~ am | wt + factor(cyl)))
  expect_identical(changed(. ~ . | 1), quote(mpg ~ qsec))
  expect_identical(changed(hp ~ am), quote(hp ~ am))
  expect_refusal(changed(. ~ . - wt), "wt is a control")
})

test_that("update() repeats the call as it was written, with its seed", {
  least <- 4
  first <- quick(mtcars, mpg ~ drat | ., strata = am)
  expect_same_test(
    unchecked(update(first, . ~ . | . - hp, subset = cyl > least, blocks = NULL)),
    quick(mpg ~ drat | . - hp, mtcars, subset = cyl > 4)
  )
  unseeded <- palm_test(mpg ~ drat | wt, mtcars, selection = "none")
  expect_same_test(update(unseeded), unseeded)
  expect_refusal(update(replace(fit, "call", NULL)), "without its call")
})

test_that("printed as a plain htest, a result gives the guaranteed p-value and names its bounds", {
  plainly <- function(fit) {
    gsub("\\s+", " ", paste(capture.output(structure(fit, class = "htest")), collapse = " "))
  }
  expect_match(plainly(fit), paste("guaranteed p-value =", signif(fit$p.value.guaranteed, 4)))
  expect_match(plainly(quick(breaks ~ tension, warpbreaks)), "lower bounds for tensionM and")
  expect_identical(glance(fit)$method, "Fixed-row PALMRT permutation test (least squares)")
})
