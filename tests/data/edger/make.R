# Simulates the cases of tests/test_counts.py, and stores the answers of edgeR 3.40.
# Run in this folder: Rscript make.R
library(edgeR)
set.seed(1)

simulate <- function(n, m, level) {
  mean <- outer(exp(rnorm(m, level, 1.6)), runif(n, 0.4, 2.5))
  mean[1:(m / 10), 1:(n / 2)] <- 6 * mean[1:(m / 10), 1:(n / 2)]
  matrix(rnbinom(m * n, mu = mean, size = 8), m)
}

# A row for each sample: y, its factor and its counts. Then the log CPM of the first three samples.
store <- function(name, counts, y, min.count = 10) {
  rownames(counts) <- paste0("g", seq_len(nrow(counts)))
  d <- DGEList(counts)
  keep <- if (is.numeric(y)) {
    filterByExpr(d, design = cbind(1, y), min.count = min.count)
  } else {
    filterByExpr(d, group = y, min.count = min.count)
  }
  d <- calcNormFactors(d[keep, , keep.lib.sizes = FALSE])
  table <- data.frame(y, factor = signif(d$samples$norm.factors, 12), t(counts))
  write.csv(table, paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
  values <- signif(t(cpm(d, log = TRUE))[1:3, ], 11)
  write.csv(values, paste0(name, "_edger.csv"), row.names = FALSE, quote = FALSE)
}

store("small", simulate(7, 200, 3), rep(c("a", "b"), c(3, 4)))
store("large_classes", simulate(34, 80, 2.5), rep(c("a", "b"), c(20, 14)))
store("one_class", simulate(6, 120, 3), rep("a", 6))
store("numbers", simulate(12, 120, 2.5), round(rnorm(12), 2))
store("fractions", round(simulate(6, 120, 3) * runif(720, 0.8, 1.2), 2), rep(c("a", "b", "c"), 2))
store("many_ties", simulate(30, 150, -1), rep(c("a", "b"), 15), min.count = 1)
store("mostly_zeros", simulate(24, 200, 3) * (runif(4800) < 0.12), rep(letters[1:12], 2))
