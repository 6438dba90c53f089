# Writes strata.csv, which it draws, and strata.json: Rscript strata.R
library(survival)
set.seed(27)
n <- 180
data <- data.frame(
  arm = sample(0:2, n, TRUE),
  region = sample(c("NA", "Western Europe", "others"), n, TRUE, c(0.5, 0.3, 0.2)),
  her2 = sample(c("HER2+", "HER2-"), n, TRUE)
)
# One stratum is empty, and one has the control alone.
data$her2[data$region == "others"] <- "HER2+"
data$arm[data$region == "others"] <- 0
risk <- (data$region == "NA") + 2 * (data$her2 == "HER2+")
death <- ceiling(rexp(n, 0.03 * 1.6^risk * 0.7^data$arm))
lost <- sample(5:40, n, TRUE)
data$os <- pmin(death, lost)
data$os_event <- as.integer(death <= lost)
data$response <- rbinom(n, 1, plogis(-1.5 + 0.6 * risk + 0.5 * data$arm))
data$change <- round(rnorm(n, 2 * risk + 0.4 * data$arm), 2)
write.csv(data, "strata.csv", row.names = FALSE, quote = FALSE)

compared <- function(one) {
  pair <- data[data$arm %in% c(0, one), ]
  pair$treated <- as.integer(pair$arm == one)
  pair$stratum <- interaction(pair$region, pair$her2, drop = TRUE)
  model <- Surv(os, os_event) ~ treated + strata(stratum)
  ratio <- exp(coef(coxph(model, pair, ties = "breslow"))[[1]])
  counts <- table(pair$treated, pair$response, pair$stratum)
  rates <- mantelhaen.test(counts, correct = FALSE)
  # The difference is the additive model's, and the variance that within arms and strata.
  additive <- lm(change ~ treated + stratum, pair)
  cells <- lm(change ~ treated * stratum, pair)
  t <- summary(additive)$coefficients["treated", "t value"] * sigma(additive) / sigma(cells)
  c(
    os_z = sign(1 - ratio) * sqrt(survdiff(model, pair)$chisq), os_estimate = ratio,
    response_z = sign(rates$estimate[[1]] - 1) * sqrt(rates$statistic[[1]]),
    change_z = qnorm(pt(t, df.residual(cells))), change_estimate = coef(additive)[["treated"]]
  )
}
values <- sapply(1:2, compared)
items <- sprintf('"%s": [%.12g, %.12g]', rownames(values), values[, 1], values[, 2])
writeLines(sprintf(
  '{"origin": "strata.R, with %s and survival %s",\n "cases": {\n  %s\n}}',
  R.version.string, packageVersion("survival"), paste(items, collapse = ",\n  ")
), "strata.json")
