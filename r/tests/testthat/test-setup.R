test_that("no source can become a request to an index", {
  for (name in c("instar", "instar==0.1.0", "instar[test]", "absent.whl", tempdir())) {
    expect_error(as_requirement(name), "is not a checkout of Instar")
  }
  expect_equal(as_requirement("https://example.org/a/instar@v1"), "instar @ git+https://example.org/a/instar@v1")
  expect_equal(as_requirement("git@example.org:a/instar.git"), "instar @ git+ssh://git@example.org/a/instar.git")
  expect_equal(as_requirement("https://example.org/instar-0.1.0.whl"), "instar @ https://example.org/instar-0.1.0.whl")
})

test_that("a checkout is known by its contents, and becomes a URL", {
  folder <- file.path(withr::local_tempdir(), "my code #1")
  dir.create(file.path(folder, "src", "instar"), recursive = TRUE)
  writeLines('description = "Something else"', file.path(folder, "pyproject.toml"))
  expect_error(as_requirement(folder), "is not a checkout")
  writeLines('description = "Size-structured stock assessment"', file.path(folder, "pyproject.toml"))
  expect_match(as_requirement(folder), "^instar @ file:///.*/my%20code%20%231$")
  expect_equal(remote_source(list(RemoteType = "local", RemoteUrl = file.path(folder, "r"))), folder)
})

test_that("Python comes from the commit that this package came from", {
  expect_equal(
    remote_source(list(RemoteType = "xgit", RemoteUrl = "https://example.org/instar.git", RemoteSha = "abc")),
    "https://example.org/instar.git@abc"
  )
  hosted <- list(
    RemoteType = "github", RemoteHost = "api.example.org", RemoteUsername = "a", RemoteRepo = "b", RemoteSha = "abc"
  )
  expect_equal(remote_source(hosted), "https://example.org/a/b@abc")
  expect_null(remote_source(list(RemoteType = "standard")))
})

test_that("a missing package, or a stranger's, is not imported", {
  expect_error(check_installation(NULL, "python"), "does not have Instar")
  expect_error(check_installation("A camera's client", "python"), "another package called instar")
  expect_error(use_instar(python = tempdir()), "no Python at")
})

test_that("R's own sample and sweep work as before", {
  for (x in list(10, letters, "a", list(1, 2), data.frame(years = 1, population = 2))) {
    expect_equal(withr::with_seed(1, sample(x)), withr::with_seed(1, base::sample(x)))
  }
  expect_length(sample(size = 2, x = 1:5), 2)
  expect_equal(sweep(diag(2), 2, 1:2, "*"), diag(1:2))
})

test_that("every public function of Python's has its twin", {
  needs_python()
  public <- reticulate::py_to_r(python_half()$instar$`__all__`)
  functions <- setdiff(grep("^[a-z]", public, value = TRUE), c("example", "own"))
  expect_equal(setdiff(functions, getNamespaceExports("instar")), character())
})
