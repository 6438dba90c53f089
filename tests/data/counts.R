# Writes counts.csv and counts.json: drawn trials with recurrent events, their analyses by MASS's
# glm.nb, and sample sizes by rpact. Run it in this folder.
library(MASS)
set.seed(27)

draw <- function(name, n, rate, dispersion, ratios) {
  arm <- sample(rep_len(seq_along(ratios) - 1, n))
  region <- sample(c("us", "eu", "asia"), n, TRUE, c(0.5, 0.3, 0.2))
  before <- round(rnorm(n, 50, 10), 1)
  exposure <- pmin(12, round(0.01 + rexp(n, 0.03), 3))
  frailty <- if (dispersion > 0) rgamma(n, 1 / dispersion, 1 / dispersion) else 1
  own <- c(us = 1, eu = 1.5, asia = 0.6)[region] * exp(0.02 * (before - 50))
  y <- rpois(n, rate * ratios[arm + 1] * frailty * own * exposure)
  times <- mapply(function(y, t) paste(sort(floor(runif(y) * t * 1000) / 1000), collapse = ";"),
                  y, exposure)
  data.frame(case = name, arm, entry = round(sort(runif(n, 0, 15)), 4) + 0.00005, region, before,
             y, y_exposure = exposure, y_times = times)
}

data <- rbind(
  draw("usual", 240, 0.1, 0.8, c(1, 0.8, 0.6)),
  draw("small", 24, 0.25, 1.5, c(1, 0.5)),
  draw("frequent", 30, 3, 0.05, c(1, 0.7)),
  draw("rare", 160, 0.02, 3, c(1, 1.2))
)
write.csv(data, "counts.csv", row.names = FALSE, quote = FALSE)

cut_at <- function(d, at) {
  d <- d[d$entry <= at, ]
  d$y <- mapply(function(text, entry) sum(entry + as.numeric(strsplit(text, ";")[[1]]) <= at),
                d$y_times, d$entry)
  d$y_exposure <- pmin(d$y_exposure, at - d$entry)
  d
}

fit <- function(d, arm, terms) {
  d <- d[d$arm %in% c(0, arm), ]
  d$treated <- d$arm > 0
  formula <- reformulate(c(terms, "treated", "offset(log(y_exposure))"), "y")
  model <- glm.nb(formula, d, control = glm.control(epsilon = 1e-12, maxit = 200))
  found <- coef(summary(model))["treatedTRUE", ]
  sprintf('{"log_ratio": %.10g, "se": %.10g, "dispersion": %.10g}', found[1], found[2],
          1 / model$theta)
}

analysis <- function(case, at = Inf, terms = character()) {
  d <- cut_at(data[data$case == case, ], at)
  arms <- vapply(seq_len(max(d$arm)), function(arm) fit(d, arm, terms), "")
  sprintf('{"case": "%s", "at": %s, "terms": [%s], "arms": [%s]}', case,
          if (is.finite(at)) at else "null", paste(sprintf('"%s"', terms), collapse = ", "),
          paste(arms, collapse = ", "))
}

size <- function(rate, ratio, dispersion, exposure, allocation, margin, beta, fractions) {
  design <- rpact::getDesignGroupSequential(
    informationRates = fractions, alpha = 0.025, beta = beta,
    typeOfDesign = if (length(fractions) > 1) "asOF" else "OF")
  found <- rpact::getSampleSizeCounts(
    design, lambda2 = rate, theta = ratio, thetaH0 = margin, overdispersion = dispersion,
    fixedExposureTime = exposure, allocationRatioPlanned = allocation, accrualTime = 10)
  sprintf(paste('{"rate": %g, "ratio": %g, "dispersion": %g, "exposure": %g, "allocation": %g,',
                '"margin": %g, "beta": %g, "fractions": [%s], "patients": %g}'),
          rate, ratio, dispersion, exposure, allocation, margin, beta,
          paste(fractions, collapse = ", "), found$maxNumberOfSubjects)
}

analyses <- c(
  analysis("usual"), analysis("usual", 14), analysis("usual", 9, "region"),
  analysis("usual", Inf, c("region", "before")), analysis("small"), analysis("small", 16, "before"),
  analysis("frequent", 13), analysis("frequent", Inf, "region"), analysis("rare"),
  analysis("rare", 18, "region")
)
sizes <- c(
  size(0.1, 0.7, 0.8, 12, 1, 1, 0.1, 1), size(1.4, 0.75, 0.5, 1, 2, 1, 0.2, 1),
  size(0.5, 1, 0.3, 3, 1, 1.25, 0.1, 1), size(0.2, 0.8, 0, 6, 0.5, 1, 0.2, 1),
  size(0.1, 0.7, 0.8, 12, 1, 1, 0.1, c(0.4, 0.7, 1))
)
pooled <- glm.nb(y ~ offset(log(y_exposure)), cut_at(data[data$case == "usual", ], 14),
                 control = glm.control(epsilon = 1e-12, maxit = 200))
pooled <- sprintf('"pooled": {"rate": %.10g, "dispersion": %.10g}', exp(coef(pooled)),
                  1 / pooled$theta)
writeLines(c('{"analyses": [', paste(analyses, collapse = ",\n"), '], "sizes": [',
             paste(sizes, collapse = ",\n"), "],", pooled, "}"), "counts.json")
