# Simulates the cases of tests/scores/test_moderated.py, and stores the answers of limma 3.54.
# Run in this folder: Rscript make.R
library(limma)
set.seed(1)

simulate <- function(y, m = 80, d0 = 5, missing = 0, shift = 0) {
  mean <- runif(m, 2, 12)
  sd <- if (is.finite(d0)) sqrt(d0 / rchisq(m, d0)) * exp(-mean / 8) else 1
  noise <- matrix(rnorm(m * length(y)), m)
  if (!is.finite(d0)) noise <- noise / apply(noise, 1, stats::sd)
  X <- mean + sd * noise + outer((1:m <= m / 4) * rnorm(m), as.numeric(y)) + rep(shift, each = m)
  X[runif(length(X)) < missing] <- NA
  round(X, 3)
}

store <- function(name, X, samples, by_hand = FALSE) {
  design <- model.matrix(~., samples)
  tested <- which(attr(design, "assign") == 1)
  fit <- suppressWarnings(lmFit(X, design))
  answers <- lapply(c(plain = FALSE, trend = TRUE), function(trend) {
    moderated <- suppressWarnings(eBayes(fit, trend = trend))
    if (by_hand) {
      # With missing cells, limma's F takes the correlation of the coefficients from the complete
      # design. So take each feature's own sum of squares, over limma's moderated variance.
      added <- apply(X, 1, function(x) unlist(drop1(lm(x ~ ., samples))["y", 1:2]))
      F <- added[2, ] / added[1, ] / moderated$s2.post
      return(data.frame(F, p = pf(F, added[1, ], moderated$df.total, lower.tail = FALSE)))
    }
    table <- topTable(moderated, coef = tested, number = Inf, sort.by = "none")
    data.frame(F = if (length(tested) == 1) table$t^2 else table$F, p = table$P.Value)
  })
  write.csv(cbind(samples, x = t(X)), paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
  answers <- signif(do.call(cbind, answers), 10)
  write.csv(answers, paste0(name, "_limma.csv"), row.names = FALSE, quote = FALSE)
}

classes <- function(...) factor(rep(letters[seq_along(c(...))], c(...)))
y <- classes(3, 3)
store("three_against_three", simulate(y), data.frame(y))
store("three_against_three_missing", simulate(y, missing = 0.3), data.frame(y))
store("equal_variances", simulate(y, d0 = Inf) [21:80, ], data.frame(y))
store("five_features", simulate(y, m = 5), data.frame(y))
X <- simulate(y)
X[1:2, ] <- rep(as.numeric(y), each = 2) * 1:2
store("no_residual", X, data.frame(y))
y <- classes(4, 3, 5)
store("three_classes", simulate(y), data.frame(y))
store("three_classes_equal_variances", simulate(y, d0 = Inf)[21:80, ], data.frame(y))
samples <- data.frame(y, batch = rep(c("u", "v", "w"), 4), age = round(runif(12, 20, 70)))
shift <- (samples$batch == "v") + samples$age / 50
store("three_classes_covariates", simulate(y, shift = shift), samples)
store("three_classes_missing", simulate(y, shift = shift, missing = 0.1), samples, by_hand = TRUE)
samples$y <- classes(5, 7)
store("covariates_missing", simulate(samples$y, shift = shift, missing = 0.15), samples)
samples$y <- round(rnorm(12), 2)
store("numbers", simulate(samples$y, shift = shift), samples)
samples <- data.frame(y = classes(4, 4), subject = rep(c("s", "t", "u", "v"), 2))
store("paired", simulate(samples$y, shift = rep(1:4, 2)), samples)
