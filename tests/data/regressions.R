# Writes regressions.csv and regressions.json: Rscript regressions.R
library(nlme)
set.seed(27)
n <- 150
visits <- c(2, 4, 8, 16)
d <- data.frame(arm = rep(0:2, n / 3)[sample(n)], region = sample(c("us", "eu", "asia"), n, TRUE))
d$before <- round(rnorm(n, 50, 10), 1)
d$smoker <- rbinom(n, 1, 0.35)
shift <- 0.3 * (d$before - 50) - 2 * d$smoker + 3 * (d$region == "us")
d$after <- round(40 + shift + 1.5 * d$arm + rnorm(n, 0, 4), 1)
d$response <- rbinom(n, 1, plogis(-0.6 + shift / 4 + 0.5 * d$arm))
d$after[sample(n, 12)] <- NA
d$response[sample(n, 9)] <- NA
noise <- MASS::mvrnorm(n, rep(0, 4), outer(3:6, 3:6) * (0.3 + 0.7 * 0.6^abs(outer(1:4, 1:4, "-"))))
y <- round(100 + outer(shift, c(1, 0.9, 0.7, 0.6)) + outer(d$arm, visits / 10) + noise, 1)
y[col(y) > sample(0:4, n, TRUE, c(0.03, 0.12, 0.15, 0.2, 0.5))] <- NA
d[paste0("ending_", visits)] <- y
y[runif(length(y)) < 0.15] <- NA
d[paste0("gappy_", visits)] <- y
write.csv(d, "regressions.csv", row.names = FALSE, na = "", quote = FALSE)

mixed <- function(pair, name, terms, contrast) {
  long <- reshape(pair, paste0(name, "_", visits), "y", "visit", direction = "long")
  long <- long[!is.na(long$y), ]
  long$at <- factor(long$visit)
  fit <- gls(
    reformulate(c("0 + at", paste0("at:", terms)), "y"), long,
    corSymm(form = ~ visit | id), varIdent(form = ~ 1 | at),
    control = glsControl(opt = "optim", msTol = 1e-15, msMaxIter = 500, apVar = FALSE)
  )
  weights <- if (contrast == "last") c(0, 0, 0, 1) else (visits - 7.5) / sum((visits - 7.5)^2)
  own <- paste0("at", 1:4, ":treated")
  df <- lm(reformulate(terms, "y"), long[long$visit == 4, ])$df.residual
  c(sum(weights * coef(fit)[own]), sqrt(weights %*% vcov(fit)[own, own] %*% weights), df)
}

covariance <- function(pair, name, terms, contrast) {
  fit <- lm(reformulate(terms, name), pair)
  c(coef(summary(fit))["treated", 1:2], fit$df.residual)
}

# The sandwich of the stacked equations for the coefficients and the two rates.
standardized <- function(pair, name, terms, contrast) {
  fit <- glm(reformulate(terms, name), binomial, pair, control = glm.control(1e-14))
  x <- model.matrix(fit)
  on <- function(arm, beta) plogis(replace(x, col(x) == ncol(x), arm) %*% beta)
  equations <- function(theta) {
    beta <- theta[-(1:2)]
    cbind(on(0, beta) - theta[1], on(1, beta) - theta[2], x * c(fit$y - plogis(x %*% beta)))
  }
  theta <- c(mean(on(0, coef(fit))), mean(on(1, coef(fit))), coef(fit))
  bread <- solve(apply(1e-6 * diag(length(theta)), 1, function(step) {
    colSums(equations(theta + step) - equations(theta - step)) / 2e-6
  }))
  variance <- (bread %*% crossprod(equations(theta)) %*% t(bread))[1:2, 1:2]
  is_ratio <- contrast == "ratio"
  slope <- c(-1, 1) / if (is_ratio) theta[1:2] else 1
  se <- sqrt(slope %*% variance %*% slope * nrow(x) / fit$df.residual)
  c(diff(if (is_ratio) log(theta[1:2]) else theta[1:2]), se, fit$df.residual)
}

cases <- list()
add <- function(fit, name, adjust, strata, contrast = "") {
  by_arm <- sapply(1:2, function(arm) {
    pair <- d[d$arm %in% c(0, arm), ]
    pair$treated <- as.numeric(pair$arm > 0)
    unname(fit(pair, name, c(strata, adjust, "treated"), contrast))
  })
  cases[[length(cases) + 1]] <<- list(
    endpoint = name, adjust = I(as.character(adjust)), strata = I(as.character(strata)),
    contrast = contrast, estimate = by_arm[1, ], se = by_arm[2, ], df = by_arm[3, ]
  )
}
both <- c("before", "smoker")
for (name in c("ending", "gappy")) {
  add(mixed, name, NULL, NULL, "last")
  add(mixed, name, "before", NULL, "slope")
  add(mixed, name, both, "region", "last")
}
add(covariance, "after", "before", NULL)
add(covariance, "after", both, "region")
add(standardized, "response", "before", NULL)
add(standardized, "response", both, "region")
add(standardized, "response", both, NULL, "ratio")
origin <- sprintf("gls of nlme %s, lm and glm, by regressions.R", packageVersion("nlme"))
jsonlite::write_json(list(origin = origin, cases = cases), "regressions.json",
  auto_unbox = TRUE, digits = 9, pretty = TRUE
)
