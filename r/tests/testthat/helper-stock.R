# Where Python is meant to be there, as in CI, its absence must fail the tests and not skip them.
needs_python <- function() {
  if (nzchar(Sys.getenv("INSTAR_REQUIRE_PYTHON"))) python_half() else skip_if_not(instar_available())
}

# A made-up stock, small enough to compile at once.
survey <- data.frame(year = 2001:2006, index = c(700, 640, 520, 560, 470, 500))
small_stock <- list(
  format = 2,
  name = "Small stock",
  simulated = "All values are made up.",
  years = list(first = 2001, last = 2008),
  population = list(
    sizes = list(first = 30, width = 5, count = 10),
    weight = list(form = "power", a = 4e-6, b = 2.7),
    natural_mortality = 0.2
  ),
  seasons = list(list(processes = c("fishing", "natural_mortality", "growth", "recruitment"))),
  growth = list(increment = list(form = "linear", intercept = 12, slope = -0.12), spread = list(form = "normal", sd = 3)),
  recruitment = list(mean = list(start = 1000, bounds = c(100, 10000))),
  fleets = list(pots = list(rate = 0.3, selectivity = list(form = "logistic", size_50 = 50, scale = 4))),
  data = list(survey = list(type = "index", table = survey, fleet = "pots", sd = 0.2, catchability = 1))
)

small_fit <- local({
  results <- NULL
  function() {
    needs_python()
    results <<- results %||% fit(small_stock)
    results
  }
})
