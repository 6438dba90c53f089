# Writes kaplan_meier.json: Rscript kaplan_meier.R
library(survival)
set.seed(20)
list_of <- function(x) sprintf("[%s]", paste(ifelse(is.na(x), "null", x), collapse = ", "))
cases <- sapply(rep(c(1, 2, 4, 6, 8, 10, 20, 40), 6), function(n) {
  time <- ceiling(rexp(n, 1 / sample(c(3, 10, 50), 1)))
  event <- rbinom(n, 1, sample(c(0.4, 0.8, 1), 1))
  found <- summary(survfit(Surv(time, event) ~ 1))$table[c("median", "0.95LCL", "0.95UCL")]
  sprintf('{"time": %s, "event": %s, "median": %s}', list_of(time), list_of(event), list_of(found))
})
origin <- sprintf("survfit of R's survival %s, by kaplan_meier.R", packageVersion("survival"))
body <- paste(cases, collapse = ",\n")
writeLines(sprintf('{"origin": "%s", "cases": [\n%s\n]}', origin, body), "kaplan_meier.json")
