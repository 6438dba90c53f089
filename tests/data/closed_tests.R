# Writes closed_tests.json: Rscript closed_tests.R, in this folder.
# It draws two-stage trials with three arms or with a subgroup, in which no two groups are equal in
# size, and gives rpact's closed tests of them.
suppressMessages({library(survival); library(rpact)})
set.seed(20232)

SIGMA <- 10
SHARE <- 0.4
CUTS <- c(12, 30)  # of a survival trial
DESIGNS <- list(
  inverse_normal = getDesignInverseNormal(informationRates = c(SHARE, 1), typeOfDesign = "noEarlyEfficacy"),
  fisher = getDesignFisher(kMax = 2, method = "fullAlpha")
)

json <- function(x) {
  if (is.list(x) && is.null(names(x))) return(paste0("[", paste(sapply(x, json), collapse = ", "), "]"))
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ", "), "}"))
  text <- if (is.character(x)) paste0('"', x, '"') else ifelse(is.na(x), "null", sprintf("%.8g", x))
  if (length(x) == 1) text else paste0("[", paste(text, collapse = ","), "]")
}

# Patients

draw_stage <- function(kind, stage, arms, prevalence, benefits) {
  sizes <- sample(if (prevalence > 0) 40:90 else 20:55, length(arms))
  arm <- sample(rep(arms, sizes))
  marker <- rbinom(length(arm), 1, prevalence)
  shift <- c(0, benefits)[arm + 1] + 0.8 * marker
  data <- data.frame(arm, marker, stage)
  if (kind == "binary") return(cbind(data, y = rbinom(length(arm), 1, pnorm(shift - 0.7))))
  if (kind != "survival") return(cbind(data, y = round(rnorm(length(arm), SIGMA * shift, SIGMA))))
  # Neither two times nor an event and a cut coincide.
  entry <- round(sort(runif(length(arm), 0.1, 11.9)) + CUTS[1] * (stage - 1), 2)
  life <- round(rexp(length(arm), 0.25 * exp(-shift)), 3) + 0.0005
  cbind(data, entry, y = round(pmin(life, CUTS[2] - entry), 4), y_event = as.numeric(entry + life < CUTS[2]))
}

draw <- function(kind, family, number) {
  if (family == "arms") {
    benefits <- runif(3, 0.15, 0.5)
    kept <- sort(sample(3, 1 + number %% 3))
    return(rbind(draw_stage(kind, 1, 0:3, 0, benefits), draw_stage(kind, 2, c(0, kept), 0, benefits)))
  }
  benefit <- runif(1, 0.2, 0.45)
  prevalence <- runif(1, 0.35, 0.6)
  rbind(draw_stage(kind, 1, 0:1, prevalence, benefit),
        draw_stage(kind, 2, 0:1, if (number %% 3 == 0) 1 else prevalence, benefit))
}

# What rpact takes

measured <- function(kind, rows, suffix) {
  by_stage <- function(f) sapply(1:2, function(k) if (any(rows$stage == k)) f(rows$y[rows$stage == k]) else NA)
  found <- switch(kind,
    binary = list(n = by_stage(length), events = by_stage(sum)),
    normal = list(n = by_stage(length), means = by_stage(mean), stDevs = by_stage(sd)),
    list(n = by_stage(length), means = by_stage(mean), stDevs = by_stage(function(y) SIGMA)))
  setNames(found, paste0(names(found), suffix))
}

logrank_sums <- function(rows, cut) {
  rows <- rows[rows$entry <= cut, ]
  event <- rows$y_event * (rows$entry + rows$y <= cut)
  test <- survdiff(Surv(pmin(y, cut - entry), event) ~ I(arm > 0) + strata(marker), rows)
  c(score = rowSums(as.matrix(test$exp - test$obs))[[2]], variance = test$var[2, 2], events = sum(event),
    ratio = sum(rows$arm > 0) / sum(rows$arm == 0))
}

# Each stage's log-rank statistic is the increment of the score, over the root of that of its variance.
survived <- function(rows, went_on, suffix) {
  sums <- sapply(CUTS, logrank_sums, rows = rows)
  gain <- function(name) diff(c(0, sums[name, ]))
  found <- list(events = gain("events"), logRanks = gain("score") / sqrt(gain("variance")),
                allocationRatios = sums["ratio", ])
  setNames(lapply(found, function(values) c(values[1], if (went_on) values[2] else NA)), paste0(names(found), suffix))
}

arms_dataset <- function(kind, data) {
  parts <- if (kind == "survival") {
    lapply(1:3, function(a) survived(data[data$arm %in% c(0, a), ], any(data$arm == a & data$stage == 2), a))
  } else {
    lapply(1:4, function(group) measured(kind, data[data$arm == group %% 4, ], group))
  }
  do.call(getDataset, do.call(c, parts))
}

subgroup_dataset <- function(kind, data) {
  inside <- data[data$marker == 1, ]
  if (kind == "survival") {
    both_went_on <- any(data$marker == 0 & data$stage == 2)
    return(getDataset(S1 = do.call(getDataset, survived(inside, TRUE, "")),
                      F = do.call(getDataset, survived(data, both_went_on, ""))))
  }
  stratum <- function(rows) {
    do.call(getDataset, c(measured(kind, rows[rows$arm == 1, ], 1), measured(kind, rows[rows$arm == 0, ], 2)))
  }
  getDataset(S1 = stratum(inside), R = stratum(data[data$marker == 0, ]))
}

# Its tests

closed_test <- function(dataset, kind, family, intersection, combine, margin) {
  name <- c(dunnett = if (family == "arms") "Dunnett" else "SpiessensDebois", simes = "Simes", bonferroni = "Bonferroni")
  options <- list(DESIGNS[[combine]], dataset, intersectionTest = name[[intersection]], directionUpper = TRUE)
  if (kind != "survival") options <- c(options, thetaH0 = margin, normalApproximation = kind != "normal")
  # rpact's parametric tests insist on one variance for all hypotheses.
  variance <- if (intersection == "dunnett") c(arms = "overallPooled", subgroup = "pooledFromFull") else
    c(arms = "pairwisePooled", subgroup = "pooled")
  if (kind %in% c("normal", "known sigma")) options$varianceOption <- variance[[family]]
  if (family == "subgroup") options$stratifiedAnalysis <- TRUE
  found <- getClosedCombinationTestResults(do.call(getStageResults, options))
  combined <- found$overallAdjustedTestStatistics[, 2]
  if (combine == "fisher") combined <- qnorm(pchisq(-2 * log(combined), 4))
  order <- if (family == "arms") 1:3 else 2:1  # rpact has the full population last
  statistic <- sapply(order, function(one) min(combined[found$indices[, one] == 1]))
  list(intersection = intersection, combine = combine, statistic = statistic,
       rejected = as.numeric(found$rejected[order, 2] & !is.na(statistic)))
}

drawn_case <- function(number, kind, family) {
  data <- draw(kind, family, number)
  margin <- if (number %% 2 == 1 || kind == "survival") 0 else if (kind == "binary") -0.05 else -1
  dataset <- if (family == "arms") arms_dataset(kind, data) else subgroup_dataset(kind, data)
  grid <- expand.grid(intersection = c("dunnett", "simes", "bonferroni"), combine = names(DESIGNS), stringsAsFactors = FALSE)
  tests <- unname(Map(closed_test, list(dataset), kind, family, grid$intersection, grid$combine, margin))
  unused <- c(if (family == "arms") "marker", if (kind == "survival") "stage")
  list(id = paste(family, kind, number, sep = ", "), family = family, kind = kind, margin = margin,
       tests = tests, data = as.list(data[setdiff(names(data), unused)]))
}

grid <- expand.grid(number = 1:6, kind = c("known sigma", "normal", "binary", "survival"),
                    family = c("arms", "subgroup"), stringsAsFactors = FALSE)
cases <- Map(drawn_case, grid$number, grid$kind, grid$family)
origin <- sprintf("closed_tests.R, with survival %s and rpact %s", packageVersion("survival"), packageVersion("rpact"))
writeLines(c(paste0('{"origin": "', origin, '", "cases": ['), paste(sapply(cases, json), collapse = ",\n"), "]}"),
           "closed_tests.json")
