# Writes ranks_and_rates.json: Rscript ranks_and_rates.R, in this folder.
# Where R has no function for a statistic, it is worked out from its definition.
suppressMessages({library(MASS); library(rpact); library(jsonlite)})
set.seed(20271)
q <- qnorm(0.975)
root <- function(f, range) uniroot(f, range, tol = 1e-12)$root
over_strata <- function(data, f) Reduce(`+`, lapply(split(data, data$site), f))

patients <- function(n, allocation, strata) {
  data.frame(arm = rep(c(0, rep(1, allocation)), length.out = n), site = sample(strata, n, TRUE))
}

wilcoxon <- function(data, ...) {
  wilcox.test(data$y[data$arm == 1], data$y[data$arm == 0], exact = FALSE, correct = FALSE, ...)
}

# By wilcox.test; within strata, van Elteren's sum of the permutation means and variances.
rank_z <- function(data, shift = 0) {
  if (all(data$site == 1)) return(qnorm(wilcoxon(data, mu = shift, alternative = "less")$p.value))
  sums <- over_strata(data, function(d) {
    r <- rank(d$y - shift * d$arm) / (nrow(d) + 1)
    c(sum(r[d$arm == 1] - mean(r)), sum(d$arm) * mean(d$arm == 0) * var(r))
  })
  sums[1] / sqrt(sums[2])
}

# By polr; within strata, by the likelihood in which each has its own cuts.
odds <- function(data) {
  control <- list(reltol = 1e-16, maxit = 1e4)
  if (all(data$site == 1)) {
    fit <- polr(factor(y) ~ arm, data, Hess = TRUE, control = control)
    return(c(coef(fit), sqrt(vcov(fit)[1, 1])))
  }
  profile <- function(theta) over_strata(data, function(d) {
    d$shift <- theta * d$arm
    logLik(polr(factor(y) ~ offset(shift), d, control = control))[1]
  })
  theta <- optimize(profile, c(-3, 3), maximum = TRUE, tol = 1e-9)$maximum
  h <- 0.003
  c(theta, h / sqrt(2 * profile(theta) - profile(theta + h) - profile(theta - h)))
}

ordinal <- function(id, n, allocation, strata, chances, ratio, margin) {
  data <- patients(n, allocation, strata)
  latent <- rlogis(n) + log(ratio) * data$arm + 0.8 * (data$site - 1)
  data$y <- 1 + findInterval(latent, qlogis(head(cumsum(chances), -1)))
  fit <- odds(data)
  list(id = id, kind = "ordinal", levels = length(chances), allocation = allocation, data = data,
       margin = margin, z = rank_z(data), z_at_margin = (fit[1] - log(margin)) / fit[2],
       estimate = exp(fit[1]), interval = exp(fit[1] + c(-q, q) * fit[2]),
       stage_z = sapply(split(data, seq_len(n) > n / 3), rank_z, USE.NAMES = FALSE))
}

normal <- function(id, n, allocation, strata, digits, margin) {
  data <- patients(n, allocation, strata)
  data$y <- round(10 + 2 * rt(n, 2) + data$arm + 3 * data$site, digits)
  at <- function(z) root(function(shift) rank_z(data, shift) - z, c(-20.00001, 20))
  estimate <- mean(c(at(1e-9), at(-1e-9)))
  interval <- c(at(q), at(-q))
  if (strata == 1) {
    estimate <- median(outer(data$y[data$arm == 1], data$y[data$arm == 0], "-"))
    interval <- c(wilcoxon(data, conf.int = TRUE, tol.root = 1e-10)$conf.int)
  }
  list(id = id, kind = "normal", allocation = allocation, data = data, margin = margin,
       z = rank_z(data), z_at_margin = rank_z(data, margin), estimate = estimate,
       interval = interval,
       stage_z = sapply(split(data, seq_len(n) > n / 3), rank_z, USE.NAMES = FALSE))
}

# Miettinen and Nurminen's, with the restricted likelihood maximized numerically.
ratio_z <- function(data, ratio) {
  sums <- over_strata(data, function(d) {
    n <- tabulate(d$arm + 1); y <- tapply(d$y, d$arm, sum); w <- prod(n) / sum(n)
    slope <- function(p) sum(y / p - (n - y) * c(1, ratio) / (1 - c(1, ratio) * p))
    p <- c(1, ratio) * root(slope, c(1e-12, min(1, 1 / ratio) - 1e-12))
    unbiased <- if (all(data$site == 1)) 1 else sum(n) / (sum(n) - 1)
    c(w * sum(c(-ratio, 1) * y / n), w^2 * sum(c(ratio^2, 1) * p * (1 - p) / n) * unbiased)
  })
  sums[1] / sqrt(sums[2])
}

# The estimate and its standard error: by glm; within strata, by Sato and by Greenland and Robins.
wald <- function(data, link) {
  if (all(data$site == 1)) {
    fit <- glm(y ~ arm, binomial(link), data, control = list(epsilon = 1e-14))
    return(summary(fit)$coefficients[2, 1:2])
  }
  s <- as.list(over_strata(data, function(d) {
    n <- sum(d$arm); m <- sum(1 - d$arm); x <- sum(d$y * d$arm); y <- sum(d$y) - x; N <- n + m
    c(w = n * m / N, R = x * m / N, S = y * n / N, D = (n * m * (x + y) - x * y * N) / N^2,
      P = (n^2 * y - m^2 * x + n * m * (m - n) / 2) / N^2, Q = (x * (m - y) + y * (n - x)) / (2 * N))
  }))
  if (link == "log") return(with(s, c(log(R / S), sqrt(D / R / S))))
  with(s, c((R - S) / w, sqrt((R - S) / w * P + Q) / w))
}

binary <- function(id, n, allocation, strata, rate, ratio, margin) {
  data <- patients(n, allocation, strata)
  data$y <- rbinom(n, 1, rate * ratio^data$arm * 1.3^(data$site - 1))
  at <- function(z) root(function(ratio) ratio_z(data, ratio) - z, c(0.02, 50))
  list(id = id, kind = "binary", allocation = allocation, data = data, margin = margin,
       z = ratio_z(data, 1), z_at_margin = ratio_z(data, margin),
       estimate = exp(wald(data, "log")[1]), interval = c(at(q), at(-q)),
       wald = list(difference = wald(data, "identity"), ratio = wald(data, "log")))
}

size <- function(control, arm, margin, allocation) {
  design <- getDesignGroupSequential(kMax = 2, typeOfDesign = "asOF", beta = 0.15)
  found <- getSampleSizeRates(design, riskRatio = TRUE, thetaH0 = margin, pi1 = arm, pi2 = control,
                              allocationRatioPlanned = allocation)
  list(id = paste("size", margin), kind = "size", control = control, arm = arm, margin = margin,
       allocation = allocation, patients = found$maxNumberOfSubjects)
}

stroke <- c(0.08, 0.12, 0.13, 0.17, 0.22, 0.1, 0.18)
cases <- list(
  ordinal("seven levels", 300, 1, 1, stroke, 0.6, 1.2),
  ordinal("few patients, and levels that nobody has", 27, 2, 1, c(0.3, 0, 0.3, 0.2, 0.2, 0), 4, 0.5),
  ordinal("levels within strata", 180, 2, 3, c(0.4, 0.3, 0.2, 0.1), 1.8, 0.8),
  normal("heavy tails", 120, 1, 1, 6, -0.5),
  normal("whole numbers", 90, 2, 1, 0, -1),
  normal("few measurements", 24, 1, 1, 1, 0.25),
  normal("measurements within strata", 150, 2, 3, 1, -0.5),
  binary("rates", 240, 2, 1, 0.3, 1.4, 0.8),
  binary("rates within strata", 200, 1, 3, 0.4, 0.7, 1.25),
  size(0.3, 0.42, 1, 1), size(0.7, 0.7, 0.85, 2), size(0.1, 0.04, 0.7, 0.5)
)
origin <- paste("ranks_and_rates.R, with", R.version.string, "and rpact", packageVersion("rpact"))
lines <- sapply(cases, toJSON, dataframe = "columns", auto_unbox = TRUE, digits = 10)
writeLines(c(sprintf('{"origin": "%s", "cases": [', origin), paste(lines, collapse = ",\n"), "]}"),
           "ranks_and_rates.json")
