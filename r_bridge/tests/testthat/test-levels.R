cars <- transform(mtcars, cyl = factor(cyl), gear = ordered(gear), manual = am == 1)

test_that("pairs of levels have the estimates of lm(), whatever the contrasts", {
  table <- run(palm_pairwise, mpg ~ gear | wt, cars, weights = hp)
  effects <- coef(lm(mpg ~ 0 + gear + wt, cars, weights = hp))
  expect_identical(table$comparison, c("4 - 3", "5 - 3", "5 - 4"))
  expect_equal(table$estimate, unname(effects[c(2, 3, 3)] - effects[c(1, 1, 2)]))
  expect_equal(table$p.value.adjusted, p.adjust(table$p.value, "holm"))
  expect_identical(tidy(table)$adjustment, rep("holm of p.value", 3))
  alone <- quick(mpg ~ I(gear == 5) | wt + I(gear == 4), cars, weights = hp)
  expect_equal(table$p.value[2], alone$p.value.guaranteed)
})

test_that("a reference is a level, of any type", {
  expect_identical(run(palm_pairwise, mpg ~ cyl, cars, 6)$comparison, c("4 - 6", "8 - 6"))
  expect_identical(run(palm_pairwise, mpg ~ manual, cars, TRUE)$comparison, "FALSE - TRUE")
  expect_refusal(run(palm_pairwise, mpg ~ cyl, cars, 2), "must be a level of cyl")
  expect_refusal(run(palm_pairwise, mpg ~ cyl, cars, 4, subset = hp > 115), "in the rows used")
  expect_refusal(run(palm_pairwise, mpg ~ cyl, cars, 1:2), "one level")
  expect_refusal(run(palm_pairwise, mpg ~ carb, cars), "factor\\(carb\\)")
  expect_refusal(run(palm_pairwise, mpg ~ cyl, cars, adjust = "maxT"), "adjust = \"holm\"")
})

test_that("type III has the estimates of lm() under contr.sum, whatever the contrasts", {
  cars$vs <- c("V", "straight")[cars$vs + 1]
  sums <- list(manual = "contr.sum", vs = "contr.sum")
  model <- lm(mpg ~ manual * vs + wt, cars, contrasts = sums)
  table <- run(palm_anova, mpg ~ manual * vs + wt, cars, type = 3)
  expect_equal(table$estimate, unname(coef(model)[-1]))
  columns <- model.matrix(model)
  expect_equal(table$p.value[2], quick(cars$mpg ~ columns[, 3] | columns[, c(2, 4, 5)])$p.value)
  expect_equal(tidy(run(palm_anova, update(model, contrasts = NULL), type = "III")), tidy(table))
  expect_refusal(run(palm_anova, model, type = 1), "2 or 3")
})

test_that("type III says where a margin is taken, and warns of an empty cell", {
  table <- run(palm_anova, mpg ~ manual * wt, cars, type = 3)
  expect_match(attr(table, "notes")[1], "^manual is tested where wt is 0")
  expect_length(attr(run(palm_anova, mpg ~ manual * scale(wt), cars, type = 3), "notes"), 1)
  doubts <- capture_warnings(run(palm_anova, mpg ~ cyl * gear, cars, type = 3))
  expect_match(doubts, "Use type = 2", all = FALSE)
})

test_that("a screen of a factor estimates each level", {
  cars$n_cyl <- cars$cyl
  table <- run(palm_screen, ~ n_cyl | wt, cars, c("mpg", "hp"))
  expected <- coef(lm(cbind(mpg, hp) ~ n_cyl + wt, cars))
  expect_equal(table$estimate.n_cyl8, unname(expected["n_cyl8", ]))
})

test_that("the maximum charges nothing for a copy of an outcome", {
  outcomes <- cbind(a = cars$drat, b = 1000 * cars$drat)
  table <- run(palm_screen, ~ am | wt, cars, outcomes, "maxT")
  expect_equal(table$p.value.adjusted, table$p.value.guaranteed)
  expect_identical(table$adjustment[1], "maxT of p.value.guaranteed")
  two_stage <- run(palm_screen, ~ am | wt, cars, outcomes, "fdr_tsbh")
  expect_identical(two_stage$adjustment[1], "fdr_tsbh of p.value; compare only with 0.05")
})
