# Simulates the cases of tests/scores/test_contrasts.py, and stores the answers of limma 3.54.
# Run in this folder: Rscript make.R
library(limma)
set.seed(1)

# The effect is the last coefficient, so that limma fits it exactly where cells are missing.
store <- function(name, samples, design, gaps = 0) {
  n <- nrow(design)
  x <- matrix(rnorm(60 * n), 60) * sqrt(4 / rchisq(60, 4)) + runif(60, -1, 3)
  x[1:15, ] <- x[1:15, ] + 2 * outer(rep(1, 15), design[, ncol(design)])
  x <- round(x, 3)
  x[runif(length(x)) < gaps] <- NA
  write.csv(data.frame(samples, x = t(x)), paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
  fit <- eBayes(lmFit(x, design), trend = TRUE)
  table <- topTable(fit, ncol(design), Inf, sort.by = "none", confint = 0.9)
  columns <- c("logFC", "CI.L", "CI.R", "t", "P.Value", "AveExpr")
  write.csv(signif(table[columns], 10), paste0(name, "_limma.csv"), row.names = FALSE, quote = FALSE)
}

three <- data.frame(y = rep(c("a", "b", "c"), 5), batch = rep(c("u", "v"), c(7, 8)))
pair <- with(three, cbind(1, batch == "v", y == "b", y == "c"))
store("three_classes", three, pair)
store("missing", three, pair, gaps = 0.1)
four <- data.frame(genotype = rep(c("wild", "mutant"), c(5, 7)), drug = rep(c("no", "yes"), 6))
store("interaction", four, model.matrix(~ (genotype == "mutant") * drug, four))
store("one_sample", data.frame(id = 1:7), matrix(1, 7), gaps = 0.05)
