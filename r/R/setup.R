session <- new.env(parent = emptyenv())

# Words from the description of our Python package, which tell it from any other of the same name.
our_description <- "Size-structured stock assessment"

is_checkout <- function(folder) {
  project <- file.path(folder, "pyproject.toml")
  file.exists(project) &&
    dir.exists(file.path(folder, "src", "instar")) &&
    any(grepl(our_description, readLines(project, warn = FALSE), fixed = TRUE))
}

# This line runs once, as the package is installed from the folder r/ of a checkout.
installed_from <- if (is_checkout("..")) normalizePath("..", winslash = "/")

#' Choose where the Python half of Instar comes from
#'
#' You seldom need this. If you installed this package from a checkout or a git
#' repository, it sets up a Python environment from the same place when you
#' first use it. That needs the network once, and takes a few minutes.
#'
#' Call `use_instar()` before anything else in the session has started Python.
#' To make a choice last, set `INSTAR_SOURCE` or `RETICULATE_PYTHON` in your
#' `.Renviron` file.
#'
#' Instar is on no public index of Python packages, where a package of the same
#' name would be a stranger's. So a bare name is never accepted as a source.
#'
#' @param source A checkout of Instar, a wheel (`.whl`), or the URL of a git
#'   repository, which may end in `@` and a tag or commit. By default, the place
#'   from which this package was installed.
#' @param python In place of `source`: a Python program, or the folder of a
#'   virtual or conda environment, in which Instar is already installed.
#' @return `use_instar()` returns the version of the Python package, invisibly.
#'   `instar_available()` says whether that package can be loaded.
#' @examples
#' \dontrun{
#' use_instar("~/code/instar")
#' use_instar(python = "~/code/instar/.venv")
#' }
#' @export
use_instar <- function(source = NULL, python = NULL) {
  if (!is.null(source) && !is.null(python)) {
    stop("Give either `source` or `python`, and not both.", call. = FALSE)
  }
  if (is.null(python)) {
    source <- source %||% usual_source()
    if (is.null(source)) {
      stop("Say where Instar is, as in use_instar(\"path/to/checkout\").", call. = FALSE)
    }
    choice <- list(requirement = as_requirement(source), python = "managed")
  } else {
    choice <- list(requirement = NULL, python = python_in(python))
  }
  if (reticulate::py_available() && !identical(choice, session$choice)) {
    stop("Python has already started. Restart R, and call use_instar() first.", call. = FALSE)
  }
  session$choice <- choice
  withr::with_envvar(c(RETICULATE_PYTHON = choice$python), start_python(choice$requirement))
  invisible(reticulate::py_to_r(session$instar$`__version__`))
}

#' @rdname use_instar
#' @export
instar_available <- function() {
  !inherits(try(python_half(), silent = TRUE), "try-error")
}

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value

python_in <- function(place) {
  inside <- file.path(place, c("bin/python", "Scripts/python.exe", "python.exe"))
  candidates <- path.expand(if (dir.exists(place)) inside else place)
  found <- candidates[file.exists(candidates)]
  if (!length(found)) {
    stop("There is no Python at '", place, "'.", call. = FALSE)
  }
  # The program itself is often a link out of its environment, and must not be followed.
  file.path(normalizePath(dirname(found[[1]]), winslash = "/"), basename(found[[1]]))
}

# Where remotes or pak says that it fetched this package from.
remote_source <- function(described) {
  type <- described$RemoteType %||% ""
  at_commit <- if (!is.null(described$RemoteSha)) paste0("@", described$RemoteSha)
  if (type %in% c("git", "xgit", "git2r")) {
    return(paste0(described$RemoteUrl, at_commit))
  }
  if (type %in% c("github", "gitlab")) {
    host <- sub("^(https://)?(api\\.)?([^/]+).*", "\\3", described$RemoteHost)
    return(paste0("https://", host, "/", described$RemoteUsername, "/", described$RemoteRepo, at_commit))
  }
  if (type == "local") {
    folder <- described$RemoteUrl %||% sub("^local::", "", described$RemotePkgRef %||% "")
    return(Find(is_checkout, c(folder, dirname(folder))))
  }
  NULL
}

usual_source <- function() {
  if (nzchar(Sys.getenv("INSTAR_SOURCE"))) {
    return(Sys.getenv("INSTAR_SOURCE"))
  }
  remote_source(utils::packageDescription("instar")) %||% Find(is_checkout, installed_from)
}

file_url <- function(path) {
  parts <- strsplit(normalizePath(path, winslash = "/"), "/", fixed = TRUE)[[1]]
  encoded <- gsub("%3A", ":", utils::URLencode(parts, reserved = TRUE, repeated = TRUE), fixed = TRUE)
  paste0("file://", if (nzchar(parts[[1]])) "/", paste(encoded, collapse = "/"))
}

# Always "instar @ URL", so that no index is ever asked for the name.
as_requirement <- function(source) {
  if (!is.character(source) || length(source) != 1 || is.na(source)) {
    stop("`source` must be one path or URL.", call. = FALSE)
  }
  source <- sub("^(git@[^:/]+):", "ssh://\\1/", source)
  is_wheel <- endsWith(source, ".whl")
  url <- if (grepl("^(git\\+)?(https?|ssh|file)://", source)) {
    paste0(if (!is_wheel && !startsWith(source, "git+")) "git+", gsub(" ", "%20", source, fixed = TRUE))
  } else if (is_checkout(source) || (is_wheel && file.exists(source))) {
    file_url(source)
  } else {
    stop("'", source, "' is not a checkout of Instar, a wheel or a git URL.", call. = FALSE)
  }
  paste("instar @", url)
}

# It is asked before anything is imported, so that a stranger's code is never run.
installed_description <- function() {
  tryCatch(
    reticulate::import("importlib.metadata")$metadata("instar")$get("Summary", ""),
    python.builtin.ModuleNotFoundError = function(error) NULL
  )
}

check_installation <- function(description, python) {
  advice <- paste(
    "Restart R, and call use_instar() with a checkout of Instar or its git URL,",
    "or with `python` set to an environment that has it."
  )
  if (is.null(description)) {
    stop("The Python at '", python, "' does not have Instar. ", advice, call. = FALSE)
  }
  if (!startsWith(description, our_description)) {
    stop("The Python at '", python, "' has another package called instar. ", advice, call. = FALSE)
  }
}

start_python <- function(requirement) {
  if (is.null(requirement)) {
    # There is nothing to put in a new environment, so reticulate should not make one.
    withr::local_envvar(RETICULATE_USE_MANAGED_VENV = "no")
  } else {
    versions <- if (!reticulate::py_available()) ">=3.11,<3.15"
    reticulate::py_require(requirement, python_version = versions)
  }
  python <- reticulate::py_config()$python
  check_installation(installed_description(), python)
  instar <- reticulate::import("instar", convert = FALSE)
  theirs <- reticulate::import("importlib.metadata")$version("instar")
  ours <- as.character(utils::packageVersion("instar"))
  if (theirs != ours || !reticulate::py_has_attr(instar, "__version__")) {
    stop(
      "This R package is release ", ours, ", and the Instar in '", python, "' is another (", theirs, "). ",
      "Install both from the same place.",
      call. = FALSE
    )
  }
  folder <- system.file("python", package = "instar")
  session$helper <- reticulate::import_from_path("instar_for_r", folder, convert = FALSE)
  session$instar <- instar
}

# The Python package as `instar`, and our own file of conversions as `helper`.
python_half <- function() {
  if (is.null(session$instar)) {
    source <- if (Sys.getenv("RETICULATE_PYTHON") %in% c("", "managed")) usual_source()
    start_python(if (!is.null(source)) as_requirement(source))
  }
  session
}
