# Arguments: a line list with the columns onset and report, then the versions to nowcast.
# Prints the seconds that the nowcasts took, and the last one's median three days back.
suppressMessages(library(surveillance))
arguments <- commandArgs(trailingOnly = TRUE)
cases <- read.csv(arguments[1], colClasses = "Date")
versions <- as.Date(arguments[-1])
prior <- structure("poisgamma", mean.lambda = 3.245283, var.lambda = 86.71263)
control <- list(N.tInf.prior = prior, N.tInf.max = 300, nSamples = 1000)

started <- proc.time()
for (i in seq_along(versions)) {
  now <- versions[i]
  control$dRange <- seq(min(cases$onset), now, by = "1 day")
  invisible(capture.output(result <- suppressWarnings(suppressMessages(nowcast(
    now, seq(now - 14, now, by = "1 day"), cases[cases$report <= now, ],
    dEventCol = "onset", dReportCol = "report", method = "bayes.trunc", D = 14, control = control
  )))))
}
cat((proc.time() - started)[["elapsed"]], upperbound(result)[epoch(result) == now - 3], "\n")
