library(testthat)
library(instar)

test_check("instar")
