# Run in this folder to rewrite sample.csv, joint.csv and expected.csv.
library(survey)
library(sampling)
set.seed(4)
size <- round(runif(30, 5, 40))
pi <- inclusionprobabilities(size, 9)
drawn <- UPsampford(pi) == 1
joint <- UPsampfordpi2(pi)[drawn, drawn]
s <- data.frame(p = pi[drawn], x = size[drawn], y = round(size[drawn] * runif(9, 1, 3)), g = rep(1:2, length.out = 9))
exact <- function(x) sprintf("%.17g", x)
write.csv(transform(s, p = exact(p), squares = exact(sum(pi^2))), "sample.csv", row.names = FALSE, quote = FALSE)
write.table(matrix(exact(joint), 9), "joint.csv", sep = ",", row.names = FALSE, col.names = FALSE, quote = FALSE)
design <- function(...) svydesign(~1, fpc = ~p, data = s, ...)
designs <- list(
  v_HT = design(pps = ppsmat(joint, tolerance = 0), variance = "HT"),
  v_YG = design(pps = ppsmat(joint, tolerance = 0), variance = "YG"),
  brewer = design(pps = "brewer"),
  brewer_strata = design(strata = ~g, pps = "brewer"),
  hartley_rao = design(pps = HR(sum(pi^2) / 9), variance = "YG"),
  hartley_rao_HT = design(pps = HR(sum(pi^2) / 9), variance = "HT")
)
rows <- lapply(designs, function(d) {
  exact(c(
    vcov(svytotal(~y, d)), vcov(svytotal(~ y + x, d))[1, 2], vcov(svymean(~y, d)),
    vcov(svyratio(~y, ~x, d)), vcov(svytotal(~y, subset(d, x > 20)))
  ))
})
out <- data.frame(names(designs), do.call(rbind, rows), format(packageVersion("survey")))
names(out) <- c("design", "total", "covariance", "mean", "ratio", "domain", "survey")
write.csv(out, "expected.csv", row.names = FALSE, quote = FALSE)
