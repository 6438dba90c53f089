# Writes weighted_tests.csv and weighted_tests.json: Rscript weighted_tests.R
suppressMessages({library(survival); library(mvtnorm)})
set.seed(2019)

n <- 180
arm <- sample(rep(c("control", "low", "high"), c(70, 60, 50)))
risk <- sample(c("good", "middling", "poor"), n, TRUE, c(0.3, 0.4, 0.3))
event <- rexp(n, c(good = 0.03, middling = 0.06, poor = 0.12)[risk])
event <- ifelse(event > 5, 5 + (event - 5) / c(control = 1, low = 1.2, high = 0.5)[arm], event)
censoring <- runif(n, 4, 40)
drawn <- data.frame(arm, risk, exact = round(pmin(event, censoring), 6), status = 1 * (event <= censoring))
drawn$tied <- ceiling(drawn$exact)
write.csv(drawn, "weighted_tests.csv", row.names = FALSE, quote = FALSE)

# For each time with an event: the score against the hazard ratio, its variance, and the survival.
terms <- function(d, ratio) {
  curve <- survfit(Surv(time, status) ~ 1, d)
  do.call(rbind, lapply(sort(unique(d$time[d$status == 1])), function(t) {
    at_risk <- d$time >= t
    dying <- d$time == t & d$status == 1
    k <- sum(dying)
    p <- ratio * sum(d$x[at_risk]) / sum(ratio^d$x[at_risk])
    ties <- if (ratio == 1 && k > 1) (sum(at_risk) - k) / (sum(at_risk) - 1) else 1
    data.frame(u = k * p - sum(d$x[dying]), v = k * p * (1 - p) * ties,
               s = min(1, curve$surv[curve$time < t]), s12 = min(1, curve$surv[curve$time <= 12]))
  }))
}

maximum <- function(rows, powers) {
  w <- sapply(powers, function(p) rows$s^p[1] * (1 - rows$s)^p[2])
  covariance <- t(w) %*% (w * rows$v)
  z <- max(colSums(w * rows$u) / sqrt(diag(covariance)))
  r <- cov2cor(covariance)
  below <- function(upper, sigma) pmvnorm(upper = upper, sigma = sigma, algorithm = TVPACK(1e-12))[1]
  if (length(powers) < 4) return(qnorm(below(rep(z, length(powers)), r)))
  # TVPACK takes three. The random method for more is not exact enough, so the last is integrated.
  given <- Vectorize(function(x) dnorm(x) * below(z - x * r[-4, 4], r[-4, -4] - tcrossprod(r[-4, 4])))
  qnorm(integrate(given, -9, z, rel.tol = 1e-10)$value)
}

restricted <- function(d, horizon) {
  horizon <- min(horizon, tapply(d$time, d$x, max))
  parts <- sapply(split(d, d$stratum), function(one) {
    table <- summary(survfit(Surv(time, status) ~ x, one), rmean = horizon)$table
    c(diff(table[, "rmean"]), sum(table[, "se(rmean)"]^2), nrow(one) / nrow(d))
  })
  difference <- sum(parts[1, ] * parts[3, ])
  c(difference = difference, z = difference / sqrt(sum(parts[2, ] * parts[3, ]^2)), horizon = horizon)
}

values <- function(d) {
  by_stratum <- function(ratio) do.call(rbind, lapply(split(d, d$stratum), terms, ratio))
  rows <- by_stratum(1)
  z <- function(w, r = rows) sum(w * r$u) / sqrt(sum(w^2 * r$v))
  peto <- survdiff(Surv(time, status) ~ x + strata(stratum), d, rho = 1)
  shifted <- by_stratum(1.3)
  cox <- coxph(Surv(time, status) ~ x + strata(stratum), d, ties = "breslow")
  c(rho_1 = sum(matrix(peto$exp - peto$obs, 2)[2, ]) / sqrt(peto$var[2, 2]),
    gamma_1 = z(1 - rows$s), fractional = z(rows$s^0.5 * (1 - rows$s)^2),
    modest = z(1 / pmax(rows$s, rows$s12)),
    modest_margin = z(1 / pmax(shifted$s, shifted$s12), shifted),
    max_2 = maximum(rows, list(c(0, 0), c(0, 1))),
    max_3 = maximum(rows, list(c(0, 0), c(0, 1), c(1, 0))),
    max_4 = maximum(rows, list(c(0, 0), c(0, 1), c(1, 0), c(1, 1))),
    cox = setNames(exp(c(coef(cox), confint(cox))), c("ratio", "low", "high")),
    rmst_18 = restricted(d, 18), rmst_60 = restricted(d, 60))
}

cases <- c()
for (times in c("exact", "tied")) for (stratified in c(FALSE, TRUE)) {
  by_arm <- sapply(c("low", "high"), function(name) {
    d <- drawn[drawn$arm %in% c("control", name), ]
    values(data.frame(time = d[[times]], status = d$status, x = 1 * (d$arm == name),
                      stratum = if (stratified) d$risk else "all"))
  })
  listed <- sprintf('"%s": [%.9g, %.9g]', rownames(by_arm), by_arm[, 1], by_arm[, 2])
  cases <- c(cases, sprintf('{"times": "%s", "stratified": %s,\n  %s}', times, tolower(stratified),
                            paste(listed, collapse = ",\n  ")))
}
origin <- sprintf("weighted_tests.R, with survival %s and mvtnorm %s. Values are of the arms low and high.",
                  packageVersion("survival"), packageVersion("mvtnorm"))
writeLines(sprintf('{"origin": "%s",\n"cases": [\n%s\n]}', origin, paste(cases, collapse = ",\n")),
           "weighted_tests.json")
