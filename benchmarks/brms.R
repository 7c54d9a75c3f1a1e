# Rscript brms.R TABLE.csv OUT.json: the slopes' draws, and the times with and without compiling.
given <- commandArgs(TRUE)
table <- read.csv(given[1])
table$y <- as.matrix(table[c("x1", "x2", "x3", "x4")])
table$y <- table$y / rowSums(table$y)
seconds <- system.time(fit <- brms::brm(
  y ~ dose + (1 | site), table, brms::dirichlet(), backend = "cmdstanr",
  chains = 4, cores = 2, warmup = 500, iter = 1500, seed = 1, refresh = 0
))[["elapsed"]]
draws <- unclass(posterior::as_draws_array(fit, variable = paste0("b_mux", 2:4, "_dose")))
sampling <- sum(rstan::get_elapsed_time(fit$fit)) / 2
result <- list(draws = draws, seconds = seconds, sampling = sampling)
jsonlite::write_json(result, given[2], digits = NA, auto_unbox = TRUE)
