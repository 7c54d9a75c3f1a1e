# Rscript stan.R PROGRAM FOLDER CASE.json METRIC SEED OUT.json: the draws and Stan's own timings.
given <- commandArgs(TRUE)
model <- cmdstanr::cmdstan_model(given[1], dir = given[2])
case <- jsonlite::fromJSON(given[3])
data <- list(
  N = nrow(case$x), D = ncol(case$x), K = nrow(case$raises), T = ncol(case$tau),
  counts = as.integer(case$counts), x = case$x, raises = case$raises
)
starts <- lapply(1:4, function(i) list(
  alpha = case$alpha[i, ], tau = as.array(case$tau[i, ]),
  weights = case$weights[i, ] / sum(case$weights[i, ])
))
fit <- model$sample(
  data, chains = 4, parallel_chains = 1, iter_warmup = 500, iter_sampling = 1000, init = starts,
  seed = as.integer(given[5]), refresh = 0, metric = given[4]
)
draws <- unclass(fit$draws(c("alpha", "tau", "weights")))
result <- list(draws = draws, seconds = sum(fit$time()$chains$total))
jsonlite::write_json(result, given[6], digits = NA, auto_unbox = TRUE)
