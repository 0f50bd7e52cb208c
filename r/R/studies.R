#' Test management strategies in a closed loop
#'
#' Manages a simulated stock with each strategy, refitting the assessment in
#' every simulated year.
#'
#' @param study A study file, the folder that holds `study.toml`, or the contents
#'   of such a file as a list.
#' @param replicates How many futures to simulate, in place of the study's own.
#' @param directory Where replicates are saved as they finish, so that the same
#'   call carries on after an interruption.
#' @param workers Processes on this computer; by default, one a core.
#' @param ... Any of `scenarios`, `strategies`, `seed` and `scheduler`, by name.
#'   See `instar_help("mse")`.
#' @inheritParams project
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' mse("study.toml", replicates = 100, directory = "mse")
#' }
#' @export
mse <- function(study, replicates = NULL, rules = NULL, directory = NULL, workers = NULL, ...) {
  if (is.list(rules)) {
    if ((workers %||% 1) != 1 || !is.null(list(...)[["scheduler"]])) {
      stop("A rule that is an R function cannot be sent to workers. Write it in Python for that.", call. = FALSE)
    }
    workers <- 1
  }
  keywords <- list(replicates = replicates, rules = rules, directory = directory, workers = workers, ...)
  analyse("mse", list(study), keywords)
}

#' Measure how wrong an assessment would be
#'
#' Fits estimators to data that are simulated from a known stock.
#'
#' @param study A study file or its contents; or, for a self-test, the results of
#'   a fit or their folder.
#' @param replicates How many data sets to simulate, in place of the study's own.
#' @param ... Any of `scenarios`, `estimators`, `seed` and `scheduler`, by name.
#'   See `instar_help("simtest")`.
#' @inheritParams mse
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' simtest(fit("model.toml"), replicates = 100)
#' }
#' @export
simtest <- function(study, replicates = NULL, directory = NULL, workers = NULL, ...) {
  analyse("simtest", list(study), list(replicates = replicates, directory = directory, workers = workers, ...))
}

#' Run a model over a grid of its inputs
#'
#' Given an array or a data frame, this is R's own [base::sweep()], so your other
#' code works as before.
#'
#' @param x A sweep's study file, its folder, or its contents as a list.
#' @param ... For [base::sweep()].
#' @return [Results][instar_results].
#' @examples
#' sweep(diag(2), 2, c(1, 2))
#' \dontrun{
#' sweep(instar_example("banded-morwong"))
#' }
#' @export
sweep <- function(x, ...) {
  if (!is.null(dim(x))) {
    return(base::sweep(x, ...))
  }
  analyse("sweep", list(x), list(...))
}

#' Methods for stocks with little data
#'
#' `catch_survey_analysis()` estimates abundance from survey indices by stage and
#' the catch in numbers. `length_analysis()` estimates mortality from a length
#' distribution that is taken to be in equilibrium. `fit_growth()` fits a growth
#' curve to tag returns, and `fit_maturity()` fits an ogive.
#'
#' @param table A data frame, or the path of a table.
#' @param method `"catch-curve"`, `"cumulative"`, `"seasonal"`, `"beverton-holt"`
#'   or `"cohort"`.
#' @param ... The method's settings by name. [instar_help()] lists them, with the
#'   columns that the table needs.
#' @return [Results][instar_results].
#' @examplesIf instar_available()
#' crab <- read.csv(file.path(instar_example("blue-king-crab"), "st_matthew.csv"))
#' catch_survey_analysis(crab, stages = 2, natural_mortality = 0.3, catch_timing = 0.2)
#' @name data_poor
NULL

#' @rdname data_poor
#' @export
catch_survey_analysis <- function(table, ...) {
  analyse("catch_survey_analysis", list(table), list(...), with_progress = FALSE)
}

#' @rdname data_poor
#' @export
length_analysis <- function(method, table, ...) {
  analyse("length_analysis", list(method, table), list(...), with_progress = FALSE)
}

#' @rdname data_poor
#' @export
fit_growth <- function(table, ...) {
  analyse("fit_growth", list(table), list(...), with_progress = FALSE)
}

#' @rdname data_poor
#' @export
fit_maturity <- function(table, ...) {
  analyse("fit_maturity", list(table), list(...), with_progress = FALSE)
}
