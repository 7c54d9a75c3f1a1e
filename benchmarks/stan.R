# Rscript stan.R PROGRAM CACHE CASE.json METRIC SEED OUT.json: the draws and Stan's own timings.
suppressMessages(library(rstan))
given <- commandArgs(TRUE)
# Debian's package BH holds no headers of its own, and relies on the system's.
if (!dir.exists(rstan_options("boost_lib"))) rstan_options(boost_lib = "/usr/include")
if (!file.exists(given[2])) saveRDS(stan_model(given[1]), given[2])
case <- jsonlite::fromJSON(given[3])
data <- list(
  N = nrow(case$x), D = ncol(case$x), K = nrow(case$raises), T = ncol(case$tau),
  counts = as.integer(case$counts), x = case$x, raises = case$raises
)
starts <- lapply(1:4, function(i) list(
  alpha = case$alpha[i, ], tau = as.array(case$tau[i, ]), weights = case$weights[i, ]
))
fit <- suppressWarnings(sampling(
  readRDS(given[2]), data, chains = 4, cores = 1, warmup = 500, iter = 1500, init = starts,
  seed = as.integer(given[5]), refresh = 0, control = list(metric = given[4])
))
draws <- extract(fit, c("alpha", "tau", "weights"), permuted = FALSE)
result <- list(draws = draws, seconds = sum(get_elapsed_time(fit)))
jsonlite::write_json(result, given[6], digits = NA, auto_unbox = TRUE)
