# Simulates two families, and stores the answers of IHW 1.26, qvalue 2.30 and fdrtool 1.2.17 for
# tests/side_information. Run in this folder: Rscript make.R
set.seed(1)
m <- 6000
covariate <- round(runif(m), 4)
p <- signif(pnorm(-rnorm(m, 3 * covariate * (runif(m) < 0.4 * covariate))), 4)
fits <- lapply(1:3, function(seed) IHW::ihw(p, covariate, alpha = 0.05, seed = seed))
weight <- round(rowMeans(sapply(fits, IHW::weights)), 2)
n_seeds_rejecting <- rowSums(sapply(fits, IHW::rejected_hypotheses))
write.csv(data.frame(p, covariate, weight, n_seeds_rejecting), "ihw.csv", row.names = FALSE)

set.seed(2)
m <- 2000
p <- signif(2 * pnorm(-abs(rnorm(m, 2.5 * (runif(m) < 0.25)))), 6)
fdrtool <- fdrtool::fdrtool(p, statistic = "pvalue", plot = FALSE, verbose = FALSE)
answers <- data.frame(
  p, qvalue = signif(qvalue::lfdr(p), 4), fdrtool = signif(fdrtool$lfdr, 4),
  fdrtool_pi0 = signif(fdrtool$param[[1, "eta0"]], 4)
)
write.csv(answers, "local_fdr.csv", row.names = FALSE)
