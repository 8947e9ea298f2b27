# Makes censored.json: 200 simulated censored samples, and what quantreg's crq makes of each.
# The samples come from a formula, so that tests/support.py can rebuild them without R.
suppressMessages(library(quantreg))
uniform <- function(count, seed) {
  values <- numeric(count)
  state <- seed * 7919
  for (i in seq_len(count + 10)) {
    state <- (16807 * state) %% 2147483647
    if (i > 10) values[i - 10] <- state / 2147483647
  }
  values
}
fits <- lapply(1:200, function(seed) {
  n <- c(100, 300)[seed %% 2 + 1]
  tau <- c(0.5, 0.5, 0.75, 0.4)[seed %/% 2 %% 4 + 1]
  draws <- matrix(qnorm(uniform(4 * n, seed)), n)
  X <- cbind(1, draws[, 1:2], draws[, 3] > 0.5)
  y <- pmax(0, drop(X %*% c(0.3, 1, -0.5, 0.5)) + draws[, 4])
  fit <- try(crq(Curv(y, 0 * y, ctype = "left") ~ X - 1, taus = tau, method = "Powell"), TRUE)
  list(n = n, tau = tau, sum = sum(y), coef = if (inherits(fit, "try-error")) NA else unname(coef(fit)))
})
writeLines(jsonlite::toJSON(fits, digits = 12, auto_unbox = TRUE), "censored.json")
