#' Posterior draws for the posterior and loo packages
#'
#' The results of [sample()] can be given straight to `posterior::as_draws_df()`,
#' `posterior::summarise_draws()` and their kin. There is a variable for each
#' estimated parameter, on its natural scale.
#'
#' `pointwise_log_lik()` gives each observation's weighted log-likelihood at each
#' draw, which `loo::loo()` takes. A whole length composition is one observation.
#' Compare only models with the same data, likelihoods and weights.
#'
#' @param x The results of [sample()].
#' @param ... Not used.
#' @return An array by iteration, chain, and variable or observation.
#' @examples
#' \dontrun{
#' posterior <- sample("model.toml")
#' posterior::summarise_draws(posterior)
#' loo::loo(pointwise_log_lik(posterior))
#' }
#' @name instar_draws
#' @exportS3Method posterior::as_draws
as_draws.instar_results <- function(x, ...) {
  draws <- x$arrays[["posterior/value"]]
  if (is.null(draws)) {
    stop("These results hold no posterior draws. Run sample() first.", call. = FALSE)
  }
  estimated <- x$tables$posterior_parameters$name
  posterior::as_draws_array(aperm(draws[, , estimated, drop = FALSE], c("draw", "chain", "parameter")))
}

#' @rdname instar_draws
#' @export
pointwise_log_lik <- function(x) {
  array_in_r(call_helper("log_likelihood", x))
}
