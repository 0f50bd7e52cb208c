#' Harvest rules written in R
#'
#' [project()], [compare()] and [mse()] take a named list of R functions as
#' `rules`. A scenario or strategy uses one by saying
#' `rule = "python", function = "NAME"`, which is how files name any function of
#' the user's, and may add `settings` to be passed as further arguments.
#'
#' The function is called once for each year and area, with a `situation`:
#' \describe{
#'   \item{`year`, `first_year`, `area`}{The year after the last data, the first
#'     such year, and the area's name.}
#'   \item{`tac`, `effort`, `recent_catch`}{The latest advice, and the mean
#'     landings of the recent years.}
#'   \item{`landings`, `data$NAME`}{Each has `years` and `values`.}
#'   \item{`memory`}{An environment that lasts for one replicate and area.}
#'   \item{`estimate`}{`NULL` if there is no assessment this year. Otherwise the
#'     functions `value`, `se`, `ratio`, `ratio_se`, `reference`,
#'     `reference_se` and `catch_at`, as the manual's page on harvest rules
#'     describes.}
#' }
#'
#' It returns a TAC, or a list with one of `tac`, `rate` and `effort`, and any of
#' `minimum_size`, `maximum_size`, `closed_areas` and `closed_seasons`.
#'
#' An R function can run only in your R session, so a study that has one uses a
#' single core. For many cores, write the rule in a Python file and give that
#' file's path as `rules`.
#'
#' @examplesIf instar_available()
#' results <- fit(instar_example("workbook"))
#' share <- function(situation, times) times * situation$recent_catch
#' scenario <- list(rule = "python", "function" = "share", settings = list(times = 0.8))
#' settings <- list(uncertainty = "mode", draws = 10, scenarios = list(cut = scenario))
#' project(results, settings, rules = list(share = share))
#' @name harvest_rules
NULL

situation_in_r <- function(given) {
  observed <- function(name) {
    lapply(given$observed(name), function(each) if (length(dim(each)) == 1) as.vector(each) else each)
  }
  # Each data set is worked out only if the rule looks at it.
  data <- new.env(parent = emptyenv())
  lapply(given$data_sets, function(name) delayedAssign(name, observed(name), assign.env = data))
  question <- function(method) {
    function(...) {
      arguments <- list(...)
      named <- nzchar(names(arguments) %||% character(length(arguments)))
      given$ask(method, to_python(unname(arguments[!named])), keywords_of(arguments[named]))
    }
  }
  methods <- unlist(given$methods)
  estimate <- if (length(methods)) sapply(methods, question, simplify = FALSE)
  c(given$figures, list(landings = observed(NULL), data = data, estimate = estimate, memory = memory_of(given)))
}

memory_of <- function(given) {
  memory <- reticulate::py_get_attr(given, "memory")
  reticulate::py_to_r(reticulate::py_call(reticulate::py_get_attr(memory, "setdefault"), "R", new.env()))
}

# A function's text with the user's own values and functions that it names, so that an edit is noticed.
rule_description <- function(rule, seen = character()) {
  home <- environment(rule)
  if (is.null(home) || isNamespace(home)) {
    return(deparse(rule))
  }
  names <- setdiff(unique(all.names(body(rule))), c(names(formals(rule)), seen))
  used <- lapply(names, function(name) {
    value <- get0(name, home)
    if (is.function(value)) {
      rule_description(value, c(seen, names))
    } else if (is.atomic(value) || is.data.frame(value) || (is.list(value) && !is.object(value))) {
      deparse(value, control = "digits17")
    }
  })
  c(deparse(rule), unlist(used))
}

rule_to_python <- function(rule) {
  force(rule)
  call <- function(given, settings) {
    tryCatch(
      {
        arguments <- c(list(situation_in_r(given)), jsonlite::fromJSON(settings, simplifyDataFrame = FALSE))
        advice <- do.call(rule, arguments)
        # A lone number often keeps a name from the vector that it came from.
        if (is.numeric(advice) && length(advice) == 1 && !isTRUE(names(advice) %in% c("rate", "effort"))) {
          advice <- unname(advice)
        }
        list(advice = to_python(advice))
      },
      error = function(error) list(error = conditionMessage(error))
    )
  }
  python_half()$helper$RuleInR(reticulate::r_to_py(call, convert = TRUE), paste(rule_description(rule), collapse = "\n"))
}

rules_to_python <- function(rules) {
  if (!is.list(rules) || !is_named(rules) || !all(vapply(rules, is.function, TRUE))) {
    stop("`rules` must be a named list of functions, or the path of a Python file.", call. = FALSE)
  }
  lapply(rules, rule_to_python)
}

#' Use your own curves, increments, relations and likelihoods
#'
#' Instar needs the derivatives of these, so they are written in Python, as the
#' manual's page on your own options explains. `load_options()` runs that file,
#' after which models can name its options, as in `form = "own:bell"`.
#'
#' @param source A Python file, or the name of an installed module.
#' @param fit The fit on which harvest rules are tried, or its folder.
#' @return `load_options()` returns the names of the options, invisibly.
#'   `check_options()` puts them through the tests of their families, and returns
#'   what each has been shown to do. A failure is an error.
#' @examples
#' \dontrun{
#' check_options("my_options.py")
#' load_options("my_options.py")
#' }
#' @export
load_options <- function(source) {
  invisible(reticulate::py_to_r(call_python(python_half()$instar$own$load, list(expanded(source)))))
}

#' @rdname load_options
#' @export
check_options <- function(source, fit = NULL) {
  reticulate::py_to_r(call_python(python_half()$instar$own$check, list(expanded(source)), list(fit = expanded(fit))))
}
