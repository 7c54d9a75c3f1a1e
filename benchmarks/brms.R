# Rscript brms.R TABLE.csv OUT.json FORMULA: the draws of the slopes of dose, and the times with and
# without compiling.
# brms writes the program and CmdStan runs it, as in brm(), which would also need rstan.
given <- commandArgs(TRUE)
table <- read.csv(given[1])
table$y <- as.matrix(table[c("x1", "x2", "x3", "x4")])
table$y <- table$y / rowSums(table$y)
seconds <- system.time({
  arguments <- list(as.formula(paste("y", given[3])), data = table, family = brms::dirichlet())
  code <- do.call(brms::make_stancode, c(arguments, backend = "cmdstanr"))
  fit <- cmdstanr::cmdstan_model(cmdstanr::write_stan_file(code))$sample(
    unclass(do.call(brms::make_standata, arguments)), chains = 4, parallel_chains = 2,
    iter_warmup = 500, iter_sampling = 1000, seed = 1, refresh = 0
  )
})[["elapsed"]]
draws <- unclass(fit$draws(paste0("b_mux", 2:4)))
result <- list(draws = draws, seconds = seconds, sampling = fit$time()$total)
jsonlite::write_json(result, given[2], digits = NA, auto_unbox = TRUE)
