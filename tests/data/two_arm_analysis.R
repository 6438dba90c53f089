# Writes two_arm_analysis.json: Rscript two_arm_analysis.R, in this folder.
# It draws trials whose times are whole numbers, so that most events are tied.
suppressMessages({library(survival); library(rpact)})
set.seed(20231)

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ", "), "}"))
  text <- if (is.character(x)) paste0('"', x, '"') else sprintf("%.12g", x)
  if (length(x) == 1) text else paste0("[", paste(text, collapse = ","), "]")
}

draw <- function(n, allocation, ratio, median, strata) {
  arm <- rep(c(0, rep(1, allocation)), length.out = n)
  stratum <- sample(strata, n, replace = TRUE) - 1
  death <- ceiling(rexp(n, log(2) / median * ratio^arm * 1.6^stratum))
  lost <- ceiling(rexp(n, 0.2 / median))
  data.frame(arm, stratum, entry = sort(sample(0:(4 * median), n, replace = TRUE)),
             time = pmin(death, lost), event = as.numeric(death <= lost))
}

cut_at <- function(data, date) {
  data <- data[data$entry <= date, ]
  data$event <- data$event * (data$entry + data$time <= date)
  data$time <- pmin(data$time, date - data$entry)
  data
}

model <- Surv(time, event) ~ arm + strata(stratum)

logrank <- function(data) {
  test <- survdiff(model, data)
  sign(rowSums(as.matrix(test$exp - test$obs))[2]) * sqrt(test$chisq)
}

cox <- function(data, ties) {
  fit <- coxph(model, data, ties = ties, control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  list(hazard_ratio = exp(coef(fit)), interval = c(exp(confint(fit))))
}

fixed_case <- function(id, ...) {
  data <- draw(...)
  score <- coxph(model, data, ties = "breslow", init = log(1.3), iter.max = 0)$score
  breslow <- cox(data, "breslow")
  list(id = id, kind = "fixed", data = as.list(data[-3]), z = logrank(data), breslow = breslow,
       efron = cox(data, "efron"), z_at_1.3 = sign(1.3 - breslow$hazard_ratio) * sqrt(score))
}

# The trial stops at the last of `counts`; `full` is its planned information.
sequential <- function(counts, full, dataset, ...) {
  looks <- length(counts)
  design <- getDesignGroupSequential(typeOfDesign = "asOF", informationRates = unique(c(counts / full, 1)))
  found <- suppressWarnings(getAnalysisResults(design, dataset, ...))
  stopifnot(found$finalStage == looks)
  list(counts = counts, full = full, upper = design$criticalValues[looks],
       repeated_interval = c(found$repeatedConfidenceIntervalLowerBounds[looks],
                             found$repeatedConfidenceIntervalUpperBounds[looks]),
       adjusted_p_value = found$finalPValues[looks], estimate = found$medianUnbiasedEstimates[looks],
       interval = c(found$finalConfidenceIntervalLowerBounds[looks],
                    found$finalConfidenceIntervalUpperBounds[looks]))
}

# Whether Z first crosses its bound at the last of these looks, or that look is the final one.
stops_last <- function(z, counts, full) {
  rates <- unique(c(counts / full, 1))
  crossed <- z >= getDesignGroupSequential(typeOfDesign = "asOF", informationRates = rates)$criticalValues[seq_along(z)]
  !any(head(crossed, -1)) && (tail(crossed, 1) || tail(counts, 1) == full)
}

survival_case <- function(id, dates, left, n, allocation, ...) {
  repeat {
    data <- draw(n, allocation, ...)
    cuts <- lapply(dates, cut_at, data = data)
    events <- sapply(cuts, function(cut) sum(cut$event))
    z <- sapply(cuts, logrank)
    if (stops_last(z, events, max(events) + left)) break
  }
  dataset <- getDataset(overallEvents = events, overallLogRanks = -z,
                        overallAllocationRatios = rep(allocation, length(z)))
  c(list(id = id, kind = "survival", allocation = allocation, data = as.list(cuts[[length(cuts)]]), z = z),
    sequential(events, max(events) + left, dataset, directionUpper = FALSE))
}

measured_case <- function(id, kind, counts, full, margin, values) {
  arm <- rep(0:1, max(counts) / 2)
  by_look <- function(f, group) sapply(counts, function(n) f(value[1:n][arm[1:n] == group]))
  repeat {
    value <- values(arm)
    z <- (by_look(mean, 1) - by_look(mean, 0) - margin) / sqrt((by_look(var, 1) + by_look(var, 0)) * 2 / counts)
    if (stops_last(z + 0.2, counts, full) && stops_last(z - 0.2, counts, full)) break
  }
  dataset <- if (kind == "binary") {
    getDataset(overallN1 = counts / 2, overallN2 = counts / 2,
               overallEvents1 = by_look(sum, 1), overallEvents2 = by_look(sum, 0))
  } else {
    getDataset(overallN1 = counts / 2, overallN2 = counts / 2,
               overallMeans1 = by_look(mean, 1), overallMeans2 = by_look(mean, 0),
               overallStDevs1 = by_look(sd, 1), overallStDevs2 = by_look(sd, 0))
  }
  c(list(id = id, kind = kind, allocation = 1, margin = margin, data = list(arm = arm, value = value)),
    sequential(counts, full, dataset, thetaH0 = margin))
}

cases <- list(
  fixed_case("one stratum", 80, 1, 0.6, 3, 1),
  fixed_case("three strata, 2:1", 120, 2, 0.7, 4, 3),
  fixed_case("nearly all tied", 60, 1, 1.4, 1, 2),
  fixed_case("small strata", 50, 1, 0.5, 30, 8),
  survival_case("survival, early stop", c(16, 26), 50, 240, 1, 0.6, 6, 1),
  survival_case("survival, strata, 2:1, last look", c(12, 20, 34), 0, 210, 2, 0.75, 6, 2),
  measured_case("means", "normal", c(100, 190), 260, 0, function(arm) round(rnorm(length(arm), 1.2 * arm, 3))),
  measured_case("rates, margin", "binary", c(140, 300), 400, -0.1, function(arm) rbinom(length(arm), 1, 0.6 + 0.05 * arm))
)
origin <- sprintf("two_arm_analysis.R, with survival %s and rpact %s", packageVersion("survival"), packageVersion("rpact"))
writeLines(c(paste0('{"origin": "', origin, '", "cases": ['), paste(sapply(cases, json), collapse = ",\n"), "]}"),
           "two_arm_analysis.json")
