# Carrying values to Python and back, and raising its complaints as R's own.

is_named <- function(x) !is.null(names(x))

frame_to_python <- function(frame) {
  columns <- lapply(unname(as.list(frame)), function(cells) {
    if (is.numeric(cells) || is.logical(cells)) {
      return(as.array(as.double(cells)))
    }
    cells <- as.character(cells)
    as.list(ifelse(is.na(cells), "", cells))
  })
  python_half()$helper$frame(as.list(names(frame)), columns)
}

# Lists of single values, which reticulate converts without surprises.
to_python <- function(x) {
  if (inherits(x, c("instar_results", "instar_model"))) {
    return(python_object(x))
  }
  if (is.null(x) || inherits(x, "python.builtin.object") || is.function(x)) {
    return(x)
  }
  if (is.data.frame(x)) {
    return(frame_to_python(x))
  }
  if (length(dim(x)) > 1) {
    return(lapply(unname(asplit(unname(x), 1)), function(row) to_python(if (length(row) == 1) list(c(row)) else row)))
  }
  if (is.factor(x) || inherits(x, c("Date", "POSIXt"))) {
    x <- stats::setNames(as.character(x), names(x))
  }
  if (is.list(x) || length(x) != 1 || is_named(x)) {
    if (is_named(x) && (!all(nzchar(names(x))) || anyDuplicated(names(x)))) {
      stop("In a list with names, every item needs a name of its own. Found: ", toString(sQuote(names(x), FALSE)), call. = FALSE)
    }
    return(lapply(as.list(x), to_python))
  }
  # Python would take a missing value for TRUE, for "NA" or for a huge number.
  if (is.na(x)) NaN else as.vector(x)
}

keywords_of <- function(arguments) {
  if (length(arguments)) to_python(arguments) else reticulate::dict()
}

rows_to_frame <- function(rows, columns) {
  cells <- lapply(columns, function(column) vapply(rows, function(row) row[[column]], ""))
  list2DF(stats::setNames(cells, columns))
}

raise_warning <- function(message, convergence = FALSE) {
  classes <- c(if (convergence) "instar_convergence_warning", "instar_warning")
  warning(warningCondition(message, class = classes))
}

# The answer is left in Python.
call_python <- function(python_function, arguments = list(), keywords = list()) {
  outcome <- python_half()$helper$attempt(python_function, to_python(arguments), keywords_of(keywords))
  for (said in reticulate::py_to_r(outcome["warnings"])) {
    raise_warning(said$message, said$convergence)
  }
  error <- reticulate::py_to_r(outcome["error"])
  if (!is.null(error)) {
    problems <- rows_to_frame(error$problems, c("place", "message"))
    stop(errorCondition(error$message, problems = problems, class = "instar_input_error"))
  }
  outcome["value"]
}

call_helper <- function(name, ...) {
  reticulate::py_to_r(call_python(python_half()$helper[[name]], list(...)))
}

# A path as Python reads it. Anything else is left as it is.
expanded <- function(x) {
  if (is.character(x)) stats::setNames(path.expand(x), names(x)) else x
}

path_arguments <- c("fit", "start", "checkpoints", "directory", "rules", "tags", "pin", "earlier")
list_arguments <- c("scenarios", "strategies", "estimators", "earlier")

# Run one of Python's analyses. An argument that is NULL keeps Python's default.
analyse <- function(name, arguments, keywords = list(), with_progress = TRUE) {
  keywords <- Filter(Negate(is.null), keywords)
  if (length(keywords) && (!is_named(keywords) || !all(nzchar(names(keywords))))) {
    stop("The further arguments of ", name, "() must have names.", call. = FALSE)
  }
  for (each in intersect(names(keywords), path_arguments)) {
    keywords[[each]] <- expanded(keywords[[each]])
  }
  for (each in intersect(names(keywords), list_arguments)) {
    keywords[[each]] <- as_items(keywords[[each]])
  }
  if (is.list(keywords[["rules"]]) || is.function(keywords[["rules"]])) {
    keywords[["rules"]] <- rules_to_python(keywords[["rules"]])
  }
  if (with_progress && is.null(keywords[["progress"]]) && getOption("instar.progress", interactive())) {
    keywords[["progress"]] <- function(text) message(text)
  }
  new_results(call_python(python_half()$instar[[name]], lapply(arguments, expanded), keywords))
}

as_items <- function(x) if (inherits(x, "instar_results")) list(x) else as.list(x)

# A pointer to Python does not outlast the session, so each object also holds what it takes to make another.
python_object <- function(x) {
  held <- attr(x, "python")
  if (is.null(held$object) || reticulate::py_is_null_xptr(held$object)) {
    maker <- if (inherits(x, "instar_model")) "revived_model" else "revived_results"
    held$object <- python_half()$helper[[maker]](held$saved)
  }
  held$object
}

holding <- function(x, object, saved, class) {
  structure(x, python = list2env(list(object = object, saved = saved), parent = emptyenv()), class = class)
}

#' Python's own help on a function
#'
#' Shows every argument that an analysis takes through `...`, with its default.
#'
#' @param name The name of an analysis, such as `"diagnose"`.
#' @return The text, invisibly.
#' @examplesIf instar_available()
#' instar_help("sample")
#' @export
instar_help <- function(name) {
  text <- reticulate::import("pydoc")$plaintext$document(python_half()$instar[[name]])
  cat(text)
  invisible(text)
}
