test_that("estimates and their variance are those of the closed form", {
  results <- small_fit()
  # Every prediction is in proportion to mean recruitment, so its logarithm is estimated by a mean.
  each <- as.data.frame(results, table = "observations")$predicted / coef(results)
  expected <- exp(mean(log(survey$index / each)))
  expect_true(results$converged)
  expect_equal(coef(results), c(recruitment.mean = expected), tolerance = 1e-7)
  expect_equal(vcov(results)["recruitment.mean", "recruitment.mean"], expected^2 * 0.2^2 / 6, tolerance = 1e-5)
  expect_equal(c(confint(results)), expected * exp(qnorm(c(0.025, 0.975)) * 0.2 / sqrt(6)), tolerance = 1e-5)
  expect_output(print(results), "The fit converged")
  expect_output(print(summary(results)), "recruitment.mean")
})

test_that("tables and arrays are what the folder holds", {
  results <- small_fit()
  folder <- withr::local_tempdir()
  expect_true(file.exists(write_results(results, folder)))
  written <- read.csv(file.path(folder, "quantities.csv"), fileEncoding = "UTF-8-BOM")
  columns <- c("quantity", "year", "area", "estimate", "se")
  expect_equal(as.data.frame(results)[columns], written[columns])
  expect_type(results$tables$catches$capped, "logical")
  numbers <- results$arrays$numbers
  weight <- 4e-6 * as.numeric(dimnames(numbers)$size)^2.7
  expect_equal(sum(numbers["2003", 1, 1, ] * weight), subset(written, quantity == "total_biomass" & year == 2003)$estimate)
  expect_equal(load_results(folder)$tables, results$tables)
  expect_error(as.data.frame(results, table = "absent"), "These results have: parameters")
})

test_that("results and models outlast the session", {
  file <- withr::local_tempfile()
  saveRDS(list(results = small_fit(), model = load_model(small_stock)), file)
  later <- readRDS(file)
  expect_equal(coef(fit(later$model, start = later$results)), coef(small_fit()))
})

test_that("figures are drawn on a device, or saved", {
  results <- small_fit()
  expect_true("status" %in% figure_names(results))
  file <- withr::local_tempfile(fileext = ".pdf")
  withr::with_pdf(file, plot(results))
  expect_gt(length(grepRaw("/Subtype /Image", readBin(file, "raw", file.size(file)))), 0)
  plot(results, "status", file = file)
  expect_equal(readChar(file, 4), "%PDF")
  expect_error(plot(results, "statu", file = file), "Did you mean 'status'", class = "instar_input_error")
})

test_that("the posterior package reads the draws, chain by chain", {
  skip_if_not_installed("posterior")
  results <- suppressWarnings(sample(small_fit(), chains = 2, warmup = 50, draws = 100, workers = 1))
  draws <- posterior::as_draws_df(results)
  expect_equal(c(posterior::nchains(draws), posterior::niterations(draws)), c(2, 100))
  theirs <- posterior::summarise_draws(results)
  ours <- results$tables$posterior_parameters
  expect_equal(as.numeric(c(theirs$mean, theirs$rhat)), c(ours$mean, ours$rhat), tolerance = 1e-6)
  each <- results$tables$observations$predicted[1] / coef(results)
  expected <- dnorm(log(survey$index[1]), log(draws$recruitment.mean * each), 0.2, log = TRUE)
  expect_equal(c(pointwise_log_lik(results)[, , "survey[1]"]), expected)
  expect_error(posterior::as_draws_df(small_fit()), "no posterior draws")
})
