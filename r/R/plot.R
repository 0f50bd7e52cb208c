#' Draw the report's figures
#'
#' `plot()` shows any figure of the report as a picture on the current device, or
#' saves it. To draw your own, use the data frames in the results.
#'
#' @param x [Results][instar_results].
#' @param y The name of a figure, as `figure_names()` lists them. By default, the
#'   first one of the latest analysis.
#' @param file A `.png`, `.pdf` or `.svg` file to write, in place of drawing.
#' @param ... Not used.
#' @return `plot()` returns `x`, invisibly.
#' @examplesIf instar_available()
#' results <- fit(instar_example("workbook"))
#' plot(results, "status")
#' @export
plot.instar_results <- function(x, y = NULL, file = NULL, ...) {
  if (!is.null(file)) {
    format <- tolower(sub(".*\\.", "", file))
    if (!format %in% c("png", "pdf", "svg")) {
      stop("The file's name must end in .png, .pdf or .svg.", call. = FALSE)
    }
    writeBin(call_helper("image", x, y, format, NULL), file)
    return(invisible(x))
  }
  # Twice the device's own pixels keep the text sharp.
  pixels <- min(max(2 * grDevices::dev.size("px")[[1]], 1200), 4000)
  picture <- png::readPNG(call_helper("image", x, y, "png", pixels), native = TRUE)
  withr::local_par(mar = c(0, 0, 0, 0))
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(picture)), c(0, nrow(picture)), xaxs = "i", yaxs = "i", asp = 1)
  graphics::rasterImage(picture, 0, 0, ncol(picture), nrow(picture))
  invisible(x)
}

#' @rdname plot.instar_results
#' @export
figure_names <- function(x) {
  as.character(names(reticulate::py_to_r(call_python(python_object(x)$figures))))
}
