# Times a method of quantreg or conquer on a problem that speed.py has written to a folder.
# Usage: Rscript peers.R FOLDER METHOD SECONDS PACKAGE
arguments <- commandArgs(TRUE)
method <- arguments[2]
suppressMessages(library(arguments[4], character.only = TRUE))
path <- function(name) file.path(arguments[1], name)
read <- function(name) readBin(path(name), "double", file.size(path(name)) / 8)
megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}

y <- read("y")
tau <- read("levels")
grid <- read("grid")
n <- length(y)
if (method == "sfn") {
  columns <- as.integer(read("indices") + 1)
  X <- new("matrix.csr", ra = read("X"), ja = columns, ia = as.integer(read("indptr") + 1),
           dimension = c(n, max(columns)))
} else {
  X <- matrix(read("X"), n)
}
if (arguments[4] == "conquer") slopes <- X[, -1]
plain <- function(response) sapply(tau, function(level) {
  rq.fit(X, response, level, method = method)$coefficients
})

run <- switch(method,
  pfnb = function() rq.fit.pfnb(X, y, tau)$coefficients,
  sfn = function() sapply(tau, function(level) {
    rq.fit.sfn(X, y, level, control = list(tmpmax = 1e6))$coefficients
  }),
  crq = function() coef(crq(Curv(y, 0 * y, ctype = "left") ~ X - 1, taus = tau, method = "Powell")),
  pwxy = function() {
    fit <- rq.fit(X, y, tau, method = "pfn")$coefficients
    boot.rq.pwxy(X, y, tau, fit, R = 200)
    fit
  },
  lasso = function() sapply(grid, function(alpha) {
    rq.fit.lasso(X, y, tau, lambda = c(0, rep(2 * n * alpha, ncol(X) - 1)))$coefficients
  }),
  conquer = function() sapply(tau, function(level) conquer(slopes, y, level)$coeff),
  conquer.reg = function() conquer.reg(slopes, y, rev(grid), tau)$coeff[, length(grid):1],
  if (length(grid) == 1) function() plain(y) else function() sapply(grid, function(lambda) {
    c(lambda, plain(if (abs(lambda) < 1e-9) log(y) else (y^lambda - 1) / lambda))
  })
)

set.seed(1)
invisible(gc())
try(writeLines("5", "/proc/self/clear_refs"), silent = TRUE)
before <- megabytes("VmRSS")
times <- c()
while (sum(times) < as.numeric(arguments[3]) || (length(times) < 3 && sum(times) < 2)) {
  start <- Sys.time()
  answer <- suppressWarnings(run())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (length(times) == 1) memory <- megabytes("VmHWM") - before
}
writeBin(c(median(times), memory, as.numeric(answer)), path("answer"))
