# Makes linear.json: quantreg's fits, errors and tests on Engel's data and on several columns.
suppressMessages(library(quantreg))
data(engel)
set.seed(1)
n <- 302
several <- data.frame(a = round(rnorm(n), 3), b = round(runif(n, 0, 4), 3), c = rbinom(n, 1, 0.4))
several$y <- with(several, round(1 + a - b / 2 + 0.3 * c + (1 + b / 3) * rt(n, 5), 4))
several$w <- round(runif(n, 0.5, 2), 2)
levels <- c(0.1, 0.25, 0.5, 0.75)

describe <- function(full, reduced, data) {
  each <- function(f) lapply(levels, function(tau) unname(f(rq(full, tau, data), rq(reduced, tau, data))))
  errors <- function(se, ...) each(function(fit, less) summary(fit, se = se, ...)$coefficients[, 2])
  chi_square <- function(...) each(function(fit, less) with(anova(fit, less, ...)$table, Tn * ndf))
  rank_test <- function(score) chi_square(test = "rank", score = score)
  list(
    coef = each(function(fit, less) coef(fit)),
    nid = errors("nid"), kernel = errors("ker"), nid_bofinger = errors("nid", hs = FALSE),
    rank = each(function(fit, less) summary(fit, se = "rank")$coefficients[, 2:3]),
    wald = chi_square(test = "Wald"), tau = rank_test("tau"), wilcoxon = rank_test("wilcoxon"),
    normal = rank_test("normal"), sign = rank_test("sign"),
    equal_slopes = with(anova(rq(full, levels, data))$table, Tn * ndf)
  )
}

weighted <- rq(y ~ a + b + c, 0.25, several, weights = w)
X <- model.matrix(y ~ a + b + c, several)
numbers <- suppressWarnings(list(
  levels = levels, data = as.list(several),
  engel = describe(foodexp ~ income + I(income^2 / 1000), foodexp ~ income, engel),
  several = describe(y ~ a + b + c, y ~ a, several),
  weighted = list(
    coef = unname(coef(weighted)),
    nid = unname(summary(weighted, se = "nid")$coefficients[, 2]),
    kernel = unname(summary(weighted, se = "ker")$coefficients[, 2])
  ),
  lasso = unname(rq.fit.lasso(X, several$y, 0.5, c(0, rep(2 * n * 0.05, 3)), eps = 1e-10)$coefficients),
  breakpoints = unname(rq(foodexp ~ income, -1, engel)$sol[c(1, 4, 5), ])
))
writeLines(jsonlite::toJSON(numbers, digits = 12, auto_unbox = TRUE), "linear.json")
