# Makes nonlinear.json: quantreg's nlrq on simulated logistic and exponential curves.
# Run from this folder: Rscript nonlinear.R
suppressMessages({ library(quantreg); library(jsonlite) })
set.seed(1)
n <- 120
x <- round(runif(n, 0, 10), 3)
curves <- list(
  logistic = list(formula = y ~ a / (1 + exp((b - x) / c)), mean = 20 / (1 + exp((5 - x) / 1.2)),
                  starts = list(c(a = 15, b = 4, c = 1), c(a = 30, b = 7, c = 3))),
  exponential = list(formula = y ~ a * exp(b * x), mean = 2 * exp(0.3 * x),
                     starts = list(c(a = 1, b = 0.2), c(a = 5, b = 0.05))),
  decay = list(formula = y ~ a + b * exp(-c * x), mean = 3 + 12 * exp(-0.6 * x),
               starts = list(c(a = 1, b = 10, c = 1), c(a = 5, b = 5, c = 0.2)))
)
result <- lapply(curves, function(curve) {
  y <- round(curve$mean * exp(0.15 * rnorm(n)) + 0.3 * rt(n, 3), 3)
  fits <- list()
  for (start in curve$starts) for (tau in c(0.1, 0.5, 0.9)) {
    fit <- nlrq(curve$formula, data.frame(x, y), start = as.list(start), tau = tau)
    r <- as.vector(residuals(fit))
    fits[[length(fits) + 1]] <- list(start = unname(start), tau = tau, loss = mean(r * (tau - (r < 0))))
  }
  list(x = x, y = y, fits = fits)
})
write_json(result, "nonlinear.json", digits = NA, auto_unbox = TRUE)
