new_model <- function(object) {
  contents <- call_helper("model_contents", object)
  model <- c(jsonlite::fromJSON(contents$description), list(notes = as.character(contents$notes)))
  for (message in contents$warnings) {
    raise_warning(message)
  }
  holding(model, object, contents$saved, "instar_model")
}

#' Read, check and change a model
#'
#' `load_model()` reads a model and lists every problem in it, without fitting
#' it. `update()` gives a new model with some keys set. `simulate()` gives one
#' whose observations are drawn from its own likelihoods.
#'
#' @param source A model file, the folder that holds `model.toml`, or the
#'   contents of such a file as a list, in which any `table` may be a data frame.
#' @param tables A named list of data frames to use in place of the files of
#'   those names.
#' @param object,x A model.
#' @param changes A named list of values by their dotted keys, such as
#'   `list(population.natural_mortality = 0.2)`. `NULL` takes a key out.
#' @param nsim The number of data sets, which must be 1.
#' @param seed The same seed gives the same data. By default it is drawn with
#'   R's own generator, so `set.seed()` works too.
#' @param values The true values of parameters by name, as from `coef()`. The
#'   others keep their starting values.
#' @param noise If `FALSE`, each observation is set to its prediction.
#' @param ... For `update()`, further changes. Otherwise not used.
#' @return A model, which any analysis takes.
#' @examplesIf instar_available()
#' model <- load_model(instar_example("workbook"))
#' update(model, population.natural_mortality = 0.2)
#' @export
load_model <- function(source, tables = NULL) {
  new_model(call_python(python_half()$instar$load_model, list(expanded(source), tables)))
}

#' @rdname load_model
#' @importFrom stats update
#' @export
update.instar_model <- function(object, changes = list(), ..., tables = NULL) {
  new_model(call_python(python_object(object)$changed, list(keywords_of(c(changes, list(...))), tables)))
}

#' @rdname load_model
#' @importFrom stats simulate
#' @export
simulate.instar_model <- function(object, nsim = 1, seed = NULL, values = NULL, noise = TRUE, ...) {
  if (nsim != 1) {
    stop("One data set is simulated at a time. For many, see simtest().", call. = FALSE)
  }
  keywords <- list(seed = seed %||% sample.int(.Machine$integer.max, 1), noise = noise)
  new_model(call_python(python_object(object)$simulate, list(values), keywords))
}

#' @rdname load_model
#' @export
print.instar_model <- function(x, ...) {
  cat(sprintf("%s: %d to %d, %d classes, %d parameters\n", x$name, x$years[1], x$years[2], x$classes, x$n_parameters))
  if (length(x$data)) {
    print(x$data, row.names = FALSE)
  }
  writeLines(strwrap(sprintf("Note: %s", x$notes), exdent = 2))
  invisible(x)
}

#' Copy one of the examples
#'
#' @param name Such as `"yearly"` or `"lobster"`. An unknown name is answered
#'   with those that there are.
#' @param directory Where to write. No file that is already there is replaced.
#' @return The folder.
#' @examplesIf instar_available()
#' list.files(instar_example("lobster"))
#' @export
instar_example <- function(name, directory = file.path(tempdir(), name)) {
  call_python(python_half()$instar$example, list(name, expanded(directory)))
  directory
}

#' Import a GMACS assessment
#'
#' Writes the assessment as `model.toml` and its tables, with notes on the import.
#'
#' @param starter The starter file, `gmacs.dat`, or the folder that holds it.
#' @param directory Where to write.
#' @param pin A parameter file, such as `gmacs.par`, whose values replace those
#'   of the control file.
#' @param overwrite Whether files that differ from the new ones may be replaced.
#' @return The model.
#' @examples
#' \dontrun{
#' model <- import_gmacs("gmacs.dat", "imported")
#' }
#' @export
import_gmacs <- function(starter, directory, pin = NULL, overwrite = FALSE) {
  paths <- lapply(list(starter, directory), expanded)
  new_model(call_python(python_half()$instar$import_gmacs, paths, list(pin = expanded(pin), overwrite = overwrite)))
}
