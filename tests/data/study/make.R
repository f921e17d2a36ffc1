# Simulates the study of tests/study/test_limma.py, and stores the answers of limma 3.54.
# Run in this folder: Rscript make.R
library(limma)
set.seed(1)

samples <- data.frame(
  genotype = rep(c("wild", "mutant"), c(6, 8)), drug = rep(c("no", "yes"), 7),
  age = round(rnorm(14, 50, 10)) + 0.5, weight = round(exp(rnorm(14, 0, 0.6)), 2)
)
class <- factor(paste(samples$genotype, samples$drug, sep = ":"))
x <- matrix(rnorm(60 * 14), 60) * sqrt(4 / rchisq(60, 4)) + runif(60, -1, 3)
x[1:20, ] <- x[1:20, ] + outer(seq(-4, 4, length.out = 20), class == "mutant:yes")
x <- round(x, 3)
write.csv(data.frame(samples, x = t(x)), "study.csv", row.names = FALSE, quote = FALSE)

# The columns 2 to 4 are each class less mutant:no, and the second is mutant:yes.
design <- model.matrix(~ class + samples$age)
fit <- lmFit(x, design)
crossed <- model.matrix(~ (genotype == "mutant") * drug + age, samples)
weighted <- eBayes(lmFit(x, design, weights = samples$weight))
gappy <- replace(x, seq(1, length(x), by = 17), NA)
answers <- data.frame(
  treat = treat(fit, lfc = 0.7)$p.value[, 2],
  f = eBayes(fit[, 2:4])$F, f_pvalue = eBayes(fit[, 2:4])$F.p.value,
  interaction = eBayes(lmFit(x, crossed))$t[, 5],
  weighted_effect = weighted$coefficients[, 2], weighted_pvalue = weighted$p.value[, 2],
  gappy_pvalue = eBayes(lmFit(gappy, design, weights = samples$weight))$p.value[, 2]
)
write.csv(signif(answers, 12), "study_limma.csv", row.names = FALSE, quote = FALSE)
