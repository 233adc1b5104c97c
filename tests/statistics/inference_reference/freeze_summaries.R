# Run in this folder to rewrite summaries.tsv. Each line is a design, a case and R's figures.
suppressMessages(library(survey))
s <- read.csv("../../design/core_reference/sample.csv", stringsAsFactors = TRUE)
s <- transform(s, a = factor(y > 25), b = factor(x > 8), u = y %/% 12)
clustered <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = s)
designs <- list(
  subset = subset(clustered, x > 4),
  poststratified = postStratify(clustered, ~sex, data.frame(sex = c("f", "m"), Freq = c(1920, 1780))),
  jackknife = as.svrepdesign(clustered, type = "JKn", mse = TRUE)
)
plain <- function(x) c(coef(x), SE(x))
cases <- list(
  saddlepoint = function(d) with(svychisq(~age + b, d, statistic = "saddlepoint"), c(statistic, p.value)),
  fit = function(d) with(svygofchisq(~age, c(3, 2, 4), d), c(statistic, parameter, p.value)),
  cdf = function(d) svycdf(~gappy, d)$gappy(c(0, 16.04, 30, 999)),
  kappa = function(d) plain(svykappa(~a + b, d)),
  alpha = function(d) svycralpha(~x + y + u, d),
  loglinear = function(d) plain(svyloglin(~age * a + b, d)),
  anova = function(d) with(anova(svyloglin(~age + a, d), svyloglin(~age * a, d))$dev, c(dev, p[4]))
)
lines <- paste("# survey", packageVersion("survey"))
for (design in names(designs)) for (case in names(cases)) {
  figures <- paste(sprintf("%.17g", cases[[case]](designs[[design]])), collapse = " ")
  lines <- c(lines, paste(design, case, figures, sep = "\t"))
}
writeLines(lines, "summaries.tsv")
