with_rule <- function(rule, ...) {
  scenario <- list(rule = "python", "function" = "mine", ...)
  settings <- list(uncertainty = "mode", draws = 2, projection = list(length = 3), scenarios = list(mine = scenario))
  paths <- project(small_fit(), settings, rules = list(mine = rule))$tables$projections
  paths[paths$scenario == "mine" & paths$quantity == "landings", "estimate"][1:3]
}

test_that("an R function gives advice, with its settings and its memory", {
  rising <- function(situation, step) {
    situation$memory$calls <- (situation$memory$calls %||% 0) + 1
    c(named = step * situation$memory$calls)
  }
  expect_equal(with_rule(rising, settings = list(step = 2.5)), c(2.5, 5, 7.5), tolerance = 1e-6)
})

test_that("it sees the data, and can ask the assessment", {
  expect_equal(with_rule(function(situation) situation$data$survey$values[2] / 100), rep(6.4, 3), tolerance = 1e-6)
  by_rate <- with_rule(function(situation) list(rate = 0.1))
  expect_equal(with_rule(function(situation) situation$estimate$catch_at(rate = 0.1)), by_rate)
  expect_gt(with_rule(function(situation) 0.1 * situation$estimate$value("exploitable_biomass", situation$year))[1], 0)
})

test_that("its errors and senseless answers stop the run, and say so", {
  expect_error(with_rule(function(situation) stop("no such survey")), "no such survey", class = "instar_input_error")
  expect_error(with_rule(function(situation) NA), "cannot be used", class = "instar_input_error")
  expect_error(project(small_fit(), rules = function(situation) 1), "named list of functions")
  expect_error(mse("study.toml", rules = list(mine = identity), workers = 2), "cannot be sent to workers")
})

test_that("in a closed loop, saved replicates are not reused once a value that it reads has changed", {
  folder <- withr::local_tempdir()
  write_results(small_fit(), file.path(folder, "fit"))
  study <- list(
    format = 2,
    operating_model = list(fit = file.path(folder, "fit")),
    management = list(years = 2),
    strategies = list(mine = list(rule = list(rule = "python", "function" = "mine")))
  )
  level <- 5
  run <- function() {
    results <- mse(study, replicates = 2, rules = list(mine = function(situation) level), directory = folder)
    with(results$tables$trajectories, median[quantity == "landings" & year == 2009][1])
  }
  expect_equal(run(), 5, tolerance = 1e-6)
  level <- 7
  expect_warning(catch <- run(), "has changed since the replicates", class = "instar_warning")
  expect_equal(catch, 7, tolerance = 1e-6)
})
