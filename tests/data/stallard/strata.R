# Writes strata.csv, an invented trial with heavy ties, and the values of R's survival package for it.
library(survival)
set.seed(7)
n <- 240
trial <- data.frame(arm = rep(0:2, n / 3), site = sample(c("a", "b", "c"), n, TRUE))
rate <- c(a = 0.1, b = 0.2, c = 0.5)[trial$site] * c(1, 0.9, 0.6)[trial$arm + 1]
trial$time <- ceiling(rexp(n, rate))
trial$event <- rbinom(n, 1, 0.8)
write.csv(trial, "strata.csv", row.names = FALSE, quote = FALSE)

model <- Surv(time, event) ~ treated + strata(site)
values <- sapply(1:2, function(arm) {
  pair <- trial[trial$arm %in% c(0, arm), ]
  pair$treated <- as.numeric(pair$arm > 0)
  fit <- function(ties, ...) coxph(model, pair, ties = ties, ...)
  c(
    z = sqrt(survdiff(model, pair)$chisq),
    breslow = -unname(coef(fit("breslow"))),
    efron = -unname(coef(fit("efron"))),
    z_at_margin = sqrt(fit("breslow", init = log(1.3))$score)
  )
})
lines <- sprintf('"%s": [%.10f, %.10f]', rownames(values), values[, 1], values[, 2])
writeLines(paste0('{"origin": "strata.R", ', paste(lines, collapse = ", "), "}"), "strata.json")
