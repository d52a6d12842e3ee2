test_that("strata are blocks", {
  expected <- quick(yield ~ N, npk, blocks = block)
  expect_same_test(quick(yield ~ N, npk, strata = block), expected)
  sites <- npk$block
  expect_same_test(quick(yield ~ N, npk, strata = sites), expected)
  expect_identical(
    run(palm_screen, ~N, npk, "yield", strata = "block")$p.value, expected$p.value
  )
  expect_refusal(quick(yield ~ N, npk, strata = block, blocks = K), "only one")
})

test_that("the data may come first, as from a pipe", {
  expected <- quick(mpg ~ wt, mtcars, subset = cyl > 4)
  expect_same_test(quick(mtcars, mpg ~ wt, subset = cyl > 4), expected)
  expect_identical(run(palm_anova, npk, yield ~ N + K), run(palm_anova, yield ~ N + K, npk))
  expect_identical(run(palm_screen, npk, ~N, "yield"), run(palm_screen, ~N, npk, "yield"))
  expect_identical(run(palm_power, npk, ~N, 1), run(palm_power, ~N, npk, 1))
  expect_identical(palm_compare(npk, "yield ~ N", methods = "f_test")$method, "f_test")
})

test_that("the terms and options of other packages get our spelling", {
  expect_refusal(quick(extra ~ group + Error(ID / group), sleep), "`blocks = ID`")
  expect_refusal(run(palm_anova, extra ~ group + Error(ID), sleep), "`blocks = ID`")
  expect_refusal(quick(extra ~ group | strata(ID), sleep), "`blocks = ID`")
  expect_refusal(quick(extra ~ group | cluster(ID), sleep), "`clusters = ID`")
  expect_refusal(quick(extra ~ group, sleep, cluster = ID), "'clusters'")
  expect_refusal(quick(extra ~ group, sleep, vcov = "HC3"), "errors = \"symmetric\"")
  expect_refusal(palm_compare(extra ~ group, sleep, method = "sharp"), "palmrt_sharp")
  expect_refusal(quick(extra ~ group, sleep, paired = TRUE), "'blocks'")
  expect_refusal(quick(extra ~ group, sleep, nsim = 99), "'n_resamples'")
  expect_refusal(run(palm_power, ~group, sleep, 1, nsim = 99), "'n_simulations'")
})
