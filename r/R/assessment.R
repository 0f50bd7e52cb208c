#' Fit a model
#'
#' Finds the best estimates of a model's parameters, with their standard errors.
#' A fit that does not converge gives a warning that says why.
#'
#' @param model A model file, its folder, its contents as a list, a model from
#'   [load_model()], or the results of a fit.
#' @param start An earlier fit, or its folder, whose estimates are the starting
#'   values.
#' @param sensitivity Fit the run of this name under the model's
#'   `[sensitivities]`, and not the model itself.
#' @param reweight `"francis"` or `"mcallister_ianelli"`, to refit until the
#'   weights of the compositions settle.
#' @param ... Further arguments by name, which [instar_help()] lists.
#' @return [Results][instar_results].
#' @examplesIf instar_available()
#' results <- fit(instar_example("workbook"))
#' results
#' @export
fit <- function(model, start = NULL, sensitivity = NULL, reweight = NULL, ...) {
  analyse("fit", list(model), list(start = start, sensitivity = sensitivity, reweight = reweight, ...))
}

# Whether something that R's own function of the same name would take is meant for Instar.
is_for_instar <- function(x, files, keys) {
  if (is.character(x) && length(x) == 1 && !is.na(x)) {
    return(endsWith(x, ".toml") || basename(x) %in% files || any(file.exists(file.path(x, files))))
  }
  inherits(x, c("instar_results", "instar_model")) || (is.list(x) && !is.data.frame(x) && all(keys %in% names(x)))
}

#' Draw from the posterior
#'
#' Samples the posterior by the No-U-Turn Sampler. By default it draws until
#' there are enough. The `posterior` package reads the results: see
#' [instar_draws].
#'
#' Given anything but a model or results, this is R's own [base::sample()], so
#' your other code works as before.
#'
#' @param x A model as [fit()] takes it, or the results of a fit to add to.
#' @param ... Any of `chains`, `warmup`, `draws`, `seed`, `target_acceptance`,
#'   `workers` and `checkpoints`, by name. See `instar_help("sample")`.
#' @return [Results][instar_results].
#' @examples
#' sample(1:10, 3)
#' \dontrun{
#' posterior <- sample(fit("model.toml"), chains = 4, seed = 1)
#' }
#' @export
sample <- function(x, ...) {
  if (!is_for_instar(x, c("model.toml", "results.nc"), c("years", "population"))) {
    return(base::sample(x, ...))
  }
  analyse("sample", list(x), list(...))
}

#' Test whether a model can be trusted
#'
#' Runs residual tests, retrospectives, hindcasts, jitter, profiles and more.
#' Each argument replaces that of the same name under `[diagnostics]` in the
#' model file.
#'
#' @param model A model as [fit()] takes it, or the results of a fit to add to.
#' @param peels How many years to take off the end, one at a time.
#' @param jitters How many refits to make from scattered starting values.
#' @param profiles The parameters or quantities whose likelihood is profiled.
#'   `character()` asks for none.
#' @param ... Any of `hindcasts`, `prospective`, `bootstrap`, `reweight`, `seed`
#'   and `checkpoints`, by name. See `instar_help("diagnose")`.
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' diagnose(fit("model.toml"), peels = 5, jitters = 20)
#' }
#' @export
diagnose <- function(model, peels = NULL, jitters = NULL, profiles = NULL, ...) {
  analyse("diagnose", list(model), list(peels = peels, jitters = jitters, profiles = profiles, ...))
}

#' Reference points, projections and a decision table
#'
#' @param results The results of a fit, or their folder.
#' @param settings A list that is laid over the model's `[advice]` section, such
#'   as `list(projection = list(catches = c(0, 50, 100)))`.
#' @param rules Your own [harvest rules][harvest_rules]: a named list of R
#'   functions, or a Python file.
#' @inheritParams fit
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' advice <- project(fit("model.toml"), list(projection = list(catches = c(0, 50, 100))))
#' as.data.frame(advice)
#' }
#' @export
project <- function(results, settings = NULL, rules = NULL, ...) {
  analyse("project", list(results), list(settings = if (length(settings)) settings, rules = rules, ...))
}

#' Set fits side by side
#'
#' @param fits A list of results, or a vector of their folders. Its names, if it
#'   has them, name the fits.
#' @param folds Cross-validate, leaving out each of this many blocks of years.
#' @param ensemble Pool the projections, with weights `"equal"`, `"aic"`,
#'   `"stacking"` or a number for each fit.
#' @param ... For an ensemble, `settings` and `rules` as [project()] takes them.
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' compare(list(base = fit("base.toml"), domed = fit("domed.toml")))
#' }
#' @export
compare <- function(fits, folds = NULL, ensemble = NULL, ...) {
  fits <- lapply(as_items(fits), expanded)
  analyse("compare", list(fits), list(folds = folds, ensemble = ensemble, ...))
}

#' Go from one assessment to another, a change at a time
#'
#' Shows what each change to the data or the model did to status and advice.
#'
#' @param old,new The earlier and the later model, as [fit()] takes them, or
#'   their fits.
#' @param steps A list of the changes in each step, by the step's title. The
#'   changes that it leaves out follow, one to a step.
#' @param earlier Fits from before the old one, to draw together with these two.
#' @inheritParams fit
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' bridge("2025/results", "2026/model.toml")
#' }
#' @export
bridge <- function(old, new, steps = NULL, earlier = NULL, ...) {
  steps <- if (length(steps)) lapply(steps, as.list)
  analyse("bridge", list(old, new), list(steps = steps, earlier = earlier, ...))
}

#' Run the yearly job
#'
#' Fits the model, and then runs the diagnostics, sensitivities, bridge and
#' advice, and writes the report and the document. The same call carries on after
#' an interruption, and after an edit does only what the edit affects.
#'
#' @param job A job file, or a model file for the default job.
#' @param out The folder for all that it writes. Use the same one every year.
#' @param rules A Python file that defines your own harvest rules.
#' @inheritParams fit
#' @return [Results][instar_results].
#' @examples
#' \dontrun{
#' folder <- instar_example("yearly", "reef")
#' assess(file.path(folder, "job.toml"), file.path(folder, "results"))
#' }
#' @export
assess <- function(job, out, rules = NULL, ...) {
  if (!is.null(rules) && !is.character(rules)) {
    stop("The yearly job takes `rules` only as a Python file. project() takes R functions.", call. = FALSE)
  }
  analyse("assess", list(job, out), list(rules = rules, ...))
}
