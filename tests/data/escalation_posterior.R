# Writes escalation_posterior.json: CRM posteriors by R's integrate, patient by patient.
# Rscript escalation_posterior.R > escalation_posterior.json
posterior <- function(family, skeleton, variance, dose, toxicity, weight, limit) {
  chance <- function(s, b) if (family == "power") s^exp(b) else plogis(3 + exp(b) * (qlogis(s) - 3))
  density <- Vectorize(function(b) {
    p <- chance(skeleton[dose], b)
    prod(ifelse(toxicity == 1, p, 1 - weight * p)) * dnorm(b, 0, sqrt(variance))
  })
  reach <- 10 * sqrt(variance)
  area <- function(f, to = reach) {
    integrate(function(b) f(b) * density(b), -reach, to, rel.tol = 1e-11, abs.tol = 0)$value
  }
  total <- area(function(b) 1)
  mean <- area(identity) / total
  edge <- uniroot(function(b) chance(skeleton[1], b) - limit, c(-10, 10), tol = 1e-13)$root
  end <- function(share) uniroot(function(b) area(function(b) 1, b) / total - share, c(-9, 5), tol = 1e-11)$root
  listed <- function(x) paste0("[", paste(signif(x, 10), collapse = ", "), "]")
  found <- list(
    skeleton = skeleton, dose = dose, toxicity = toxicity, weight = weight,
    plug_in = chance(skeleton, mean),
    posterior_mean = sapply(skeleton, function(s) area(function(b) chance(s, b)) / total),
    low = chance(skeleton, end(0.975)), high = chance(skeleton, end(0.025))
  )
  sprintf(
    '  {"family": "%s", "variance": %g, "limit": %g, "parameter": %.10f, "stop_probability": %.10f, %s}',
    family, variance, limit, mean, area(function(b) 1, edge) / total,
    paste0('"', names(found), '": ', sapply(found, listed), collapse = ", ")
  )
}

six <- c(0.05, 0.1, 0.2, 0.35, 0.5, 0.7)
dose <- c(1, 1, 2, 2, 3, 3, 4, 4, 3, 3)
toxicity <- c(0, 0, 0, 0, 0, 1, 1, 0, 0, 0)
partial <- c(1, 1, 1, 1, 1, 1, 1, 0.75, 0.4, 0.1)
cases <- c(
  posterior("power", six, 1.34, dose, toxicity, rep(1, 10), 0.2),
  posterior("logistic", six, 1.34, dose, toxicity, rep(1, 10), 0.2),
  posterior("power", six, 0.3, dose, toxicity, partial, 0.1),
  posterior("logistic", six, 2, dose, toxicity, partial, 0.3),
  posterior("power", c(0.01, 0.3, 0.31), 4, c(1, 1, 1, 1), c(1, 1, 0, 1), c(1, 1, 0.5, 1), 0.4)
)
cat('{\n "origin": "From escalation_posterior.R, on ', R.version.string, '.",\n "cases": [\n', sep = "")
cat(paste(cases, collapse = ",\n"), "\n ]\n}\n", sep = "")
