# Times TMB on the lobster example. Usage: Rscript lobster.R FOLDER FRAMEWORK, where gradient.py has put the inputs.
suppressMessages(library(TMB))
setwd(commandArgs(TRUE)[1])
invisible(compile("lobster.cpp", "-O2", framework = commandArgs(TRUE)[2]))
dyn.load(dynlib("lobster"))
input <- jsonlite::fromJSON("input.json")
model <- MakeADFun(input$data, input$parameters, DLL = "lobster", silent = TRUE)
points <- lapply(seq_len(input$calls), function(i) model$par * (1 + 1e-9 * i))
time <- function(evaluate) 1000 * sum(system.time(for (x in points) evaluate(x))[c("user.self", "sys.self")]) / length(points)
result <- list(
  objective = model$fn(model$par),
  gradient = as.vector(model$gr(model$par)),
  both = replicate(input$rounds, time(function(x) { model$fn(x); model$gr(x) })),
  gradient_alone = replicate(input$rounds, time(model$gr))
)
writeLines(jsonlite::toJSON(result, digits = NA, auto_unbox = TRUE), "output.json")
