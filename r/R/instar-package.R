#' Size-structured stock assessment
#'
#' Instar assesses fisheries whose animals cannot be aged, and tests ways to
#' manage them. Start with `vignette("instar")`, or with [fit()].
#'
#' This package calculates nothing itself. It hands your paths, lists and data
#' frames to the Python package of the same name, which [use_instar()] finds or
#' sets up, and gives you the answers as R objects.
#'
#' @section Writing settings in R:
#' A table of a model file is a named list, and a list of numbers or names is a
#' vector. A vector of length one stands for a single value, so where only a
#' list will do, write `list(x)`. Wherever a `table` is wanted, you may give a
#' data frame.
#'
#' @section Errors and warnings:
#' Input that cannot be used raises an error of class `instar_input_error`,
#' whose `problems` are a data frame of each `place` and `message`. Results that
#' should not be used come with a warning of class `instar_convergence_warning`.
#' All of Instar's warnings have the class `instar_warning`.
#'
#' @section Progress:
#' In an interactive session, long analyses report their progress as messages.
#' Set `options(instar.progress = FALSE)` to stop that, or `TRUE` to have it in
#' scripts too.
#' @keywords internal
"_PACKAGE"
