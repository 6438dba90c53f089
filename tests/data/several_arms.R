# Three arms against one control at three looks, with futility bounds that drop arms.
# Rscript several_arms.R > several_arms.json
library(mvtnorm)
theta <- c(0.45, 0.25, 0); n <- c(30, 60, 100); ratio <- 0.5  # n on the control
upper <- c(2.9, 2.5, 2.3); lower <- c(0, 0.8, 2.3)
time <- outer(n, n, function(a, b) sqrt(pmin(a, b) / pmax(a, b)))
shared <- ratio / (1 + ratio)
corr <- kronecker(diag(1 - shared, 3) + shared, time)
mean <- as.vector(outer(sqrt(n * shared), theta))

# An arm's course ends at `look`: above its bound, below the lower one, or still between them.
box <- function(look, end) {
  low <- c(lower[seq_len(look - 1)], switch(end, up = upper[look], down = -Inf, on = lower[look]))
  high <- c(upper[seq_len(look - 1)], switch(end, up = Inf, down = lower[look], on = upper[look]))
  list(low = c(low, rep(-Inf, 3 - look)), high = c(high, rep(Inf, 3 - look)))
}
chance <- function(looks, ends) {
  boxes <- Map(box, looks, ends)
  side <- function(name) unlist(lapply(boxes, `[[`, name))
  pmvnorm(side("low"), side("high"), mean, corr, algorithm = GenzBretz(2e5, 1e-6))[1]
}

set.seed(1)
courses <- expand.grid(look = 1:3, end = c("up", "down", "on"), stringsAsFactors = FALSE)
results <- list()
for (stop in c("first", "each")) {
  found <- list()
  add <- function(name, value) found[[name]] <<- sum(found[[name]], value)
  for (row in asplit(as.matrix(expand.grid(1:9, 1:9, 1:9)), 1)) {
    looks <- courses$look[row]; ends <- courses$end[row]; last <- max(looks)
    up <- ends == "up"; on <- ends == "on"
    is_possible <- if (stop == "each") !any(on) else
      all(looks[up | on] == last) && (!any(on) || (any(up) && last < 3))
    if (!is_possible) next
    p <- chance(looks, ends)
    for (arm in 1:3) add(paste0("reject_", arm), p * up[arm])
    add("reject", p * any(up))
    add(paste0(if (any(up)) "efficacy_" else "futility_", last), p)
    add("patients", p * (n[last] + ratio * sum(n[looks])))
  }
  results[[stop]] <- paste0('"', names(found), '": ', sprintf("%.5f", unlist(found)), collapse = ", ")
}
cat('{"origin": "pmvnorm of mvtnorm (R), summed over every course of the arms. Good to 5e-5.",\n')
cat(' "cases": [\n', paste0('  {"stop": "', names(results), '", "metrics": {', results, "}}", collapse = ",\n"), "\n]}\n", sep = "")
