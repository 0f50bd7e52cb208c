# Times TMB on yearly refits. Usage: Rscript victoria.R FOLDER, where mse.py has put the inputs.
suppressMessages(library(TMB))
setwd(commandArgs(TRUE)[1])
if (!file.exists(dynlib("victoria"))) invisible(compile("victoria.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("victoria"))
cpu <- function() sum(proc.time()[1:2])
results <- list()
for (series in jsonlite::fromJSON("input.json", simplifyDataFrame = FALSE)) {
  last <- series$start
  for (data in series$years) {
    start <- list(log_mean = last[1], deviations = c(last[-1], 0)[seq_along(data$catches)])
    began <- cpu()
    model <- MakeADFun(data, start, DLL = "victoria", silent = TRUE)
    taped <- cpu()
    fit <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 2000))
    report <- sdreport(model, fit$par)
    done <- cpu()
    last <- unname(fit$par)
    results[[length(results) + 1]] <- list(
      taping = taped - began, fitting = done - taped, ratios = unname(report$value), se = report$sd
    )
  }
}
writeLines(jsonlite::toJSON(results, digits = NA, auto_unbox = TRUE), "output.json")
