table_in_r <- function(columns) {
  cells <- lapply(columns, function(column) {
    values <- as.vector(column$values)
    values[is.nan(values)] <- NA
    switch(column$kind,
      numeric = values,
      logical = as.logical(values),
      character = as.character(column$texts)[values]
    )
  })
  list2DF(stats::setNames(cells, vapply(columns, function(column) column$name, "")))
}

array_in_r <- function(labelled) {
  labels <- lapply(labelled$labels, as.character)
  values <- as.vector(labelled$values)
  if (length(labels)) array(values, unname(lengths(labels)), labels) else values
}

new_results <- function(object) {
  contents <- call_helper("contents", object)
  results <- list(
    title = contents$title,
    converged = contents$converged,
    summaries = jsonlite::fromJSON(contents$summaries),
    tables = lapply(contents$tables, table_in_r),
    arrays = lapply(contents$arrays, array_in_r)
  )
  holding(structure(results, text = contents$text), object, contents$saved, "instar_results")
}

#' The results of an analysis
#'
#' Every analysis returns a list of class `instar_results`. It can be saved with
#' `saveRDS()` or [write_results()], and taken up in a later session. It holds:
#' \describe{
#'   \item{`title`}{The name of the stock or study.}
#'   \item{`converged`}{Whether every analysis in it gave results that can be used.}
#'   \item{`summaries`}{The headline figures of each analysis.}
#'   \item{`tables`}{Data frames, which the manual's page on results describes.}
#'   \item{`arrays`}{Arrays with named dimensions, such as `numbers`.}
#' }
#' These are copies. Changing them does not change what a further analysis, a
#' plot or a report is given.
#'
#' `coef()`, `vcov()` and `confint()` are for the estimated parameters at the best
#' fit, on their natural scale, even if the results also hold posterior draws.
#'
#' @param x,object Results.
#' @param row.names,optional Not used.
#' @param table The name of a table. By default, the main one of the latest
#'   analysis.
#' @param parm The names or positions of parameters; by default, all.
#' @param level It must be 0.95.
#' @param ... Not used.
#' @return `summary()` gives what `print()` shows, with a data frame of the
#'   estimated `parameters` other than yearly deviations. The others return what their
#'   generics usually do.
#' @seealso [plot.instar_results()], [instar_draws]
#' @examplesIf instar_available()
#' results <- fit(instar_example("workbook"))
#' summary(results)
#' sqrt(diag(vcov(results)))[1:3]
#' head(as.data.frame(results, table = "catches"))
#' @name instar_results
NULL

#' @rdname instar_results
#' @export
print.instar_results <- function(x, ...) {
  writeLines(attr(x, "text"))
  invisible(x)
}

#' @rdname instar_results
#' @export
summary.instar_results <- function(object, ...) {
  parameters <- object$tables[["parameters"]]
  if (!is.null(parameters)) {
    shown <- c("model", "group", "name", "estimate", "se", "lower", "upper", "status")
    blank <- character(nrow(parameters))
    left_out <- (parameters[["kind"]] %||% blank) %in% "deviation" | (parameters[["status"]] %||% blank) %in% "fixed"
    parameters <- parameters[!left_out, intersect(shown, names(parameters))]
  }
  structure(
    list(text = attr(object, "text"), converged = object$converged, parameters = parameters),
    class = "summary.instar_results"
  )
}

#' @export
print.summary.instar_results <- function(x, ...) {
  writeLines(x$text)
  if (!is.null(x$parameters)) {
    cat("\nParameters, with 95% intervals:\n")
    shown <- lapply(x$parameters, function(cells) if (is.numeric(cells)) vapply(cells, format, "", digits = 4) else cells)
    print(list2DF(shown), row.names = FALSE, right = FALSE)
  }
  invisible(x)
}

main_tables <- c(
  fit = "quantities", sample = "posterior_quantities", diagnose = "refits", project = "decision_table",
  bridge = "bridge", compare = "models", mse = "performance", simtest = "simtest_errors",
  sweep = "sweep_grid", csa = "quantities", lengths = "lengths_classes", growth = "parameters",
  maturity = "parameters"
)

#' @rdname instar_results
#' @export
as.data.frame.instar_results <- function(x, row.names = NULL, optional = FALSE, ..., table = NULL) {
  if (is.character(row.names)) {
    stop("Name the argument, as in as.data.frame(results, table = \"", row.names[[1]], "\").", call. = FALSE)
  }
  table <- table %||% intersect(c(main_tables[rev(names(x$summaries))], names(x$tables)), names(x$tables))[1]
  if (!table %in% names(x$tables)) {
    stop("There is no table '", table, "'. These results have: ", toString(names(x$tables)), ".", call. = FALSE)
  }
  x$tables[[table]]
}

# One row for each, named by its group or model too where there are several.
estimated_parameters <- function(results) {
  parameters <- results$tables[["parameters"]]
  if (is.null(parameters)) {
    stop("These results have no estimates of parameters.", call. = FALSE)
  }
  owner <- parameters[["model"]] %||% parameters[["group"]]
  rownames(parameters) <- if (length(unique(owner)) > 1) paste0(owner, ": ", parameters$name) else parameters$name
  if (is.null(parameters[["status"]])) parameters else parameters[parameters$status != "fixed", ]
}

#' @rdname instar_results
#' @importFrom stats coef
#' @export
coef.instar_results <- function(object, ...) {
  parameters <- estimated_parameters(object)
  stats::setNames(parameters$estimate, rownames(parameters))
}

#' @rdname instar_results
#' @importFrom stats vcov
#' @export
vcov.instar_results <- function(object, ...) {
  covariance <- object$arrays[["covariance"]]
  if (is.null(covariance)) {
    stop("Only the fit of a model has a covariance matrix. See the column `se` of the table of parameters.", call. = FALSE)
  }
  names <- names(coef(object))
  matrix(covariance[names, names], length(names), dimnames = list(names, names))
}

#' @rdname instar_results
#' @importFrom stats confint
#' @export
confint.instar_results <- function(object, parm, level = 0.95, ...) {
  if (level != 0.95) {
    stop("Results hold only 95% intervals.", call. = FALSE)
  }
  limits <- as.matrix(estimated_parameters(object)[c("lower", "upper")])
  colnames(limits) <- c("2.5 %", "97.5 %")
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

#' Save results with their report, and open them again
#'
#' The folder is the same as the command line and Python write and read.
#'
#' @param results [Results][instar_results].
#' @param directory A folder.
#' @return `write_results()` returns the path of the report, invisibly, for
#'   [utils::browseURL()]. `load_results()` returns the results.
#' @examples
#' \dontrun{
#' browseURL(write_results(fit("model.toml"), "results"))
#' results <- load_results("results")
#' }
#' @export
write_results <- function(results, directory) {
  report <- call_python(python_half()$instar$write_results, list(results, expanded(directory)))
  invisible(normalizePath(reticulate::py_str(report), winslash = "/"))
}

#' @rdname write_results
#' @export
load_results <- function(directory) {
  analyse("load_results", list(directory), with_progress = FALSE)
}
