# Run in this folder to rewrite answers.tsv. Each line is a design, a case and R's figures.
suppressMessages(library(survey))
s <- read.csv("../../design/core_reference/sample.csv", stringsAsFactors = TRUE)
s$band <- cut(s$y, c(0, 22, 31, 100))
s$untied <- s$gappy + seq_len(nrow(s)) / 1e6  # R ranks tied rows by their order.
clustered <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = s)
designs <- list(
  rows = svydesign(~1, weights = ~w, data = s),
  clustered = clustered,
  subset = subset(clustered, stratum != 2),
  calibrated = calibrate(clustered, ~sex + x, c(3700, 1780, 30000)),
  jackknife = as.svrepdesign(clustered, type = "JKn", mse = TRUE)
)
known <- function(d) subset(d, !is.na(gappy))
by_age <- function(f, d, FUN = svymean, ...) svyby(f, ~age, d, FUN, ...)
pair <- function(d, level, a, b) {
  means <- by_age(~y, update(d, y = as.numeric(as.integer(band) == level)), covmat = TRUE)
  gap <- svycontrast(means, (1:3 == a) - (1:3 == b))
  2 * pt(-abs(coef(gap) / SE(gap)), degf(subset(d, as.integer(age) %in% c(a, b))))
}
rank_case <- function(test) function(d) with(svyranktest(untied ~ sex, known(d), test), c(estimate, statistic, p.value))
cases <- list(
  percents = function(d) 100 * t(cbind(coef(svymean(~band, d)), t(matrix(coef(by_age(~band, d)), 3)))),
  errors = function(d) 100 * t(cbind(SE(svymean(~band, d)), t(as.matrix(SE(by_age(~band, d)))))),
  pairs = function(d) sapply(1:3, function(level) c(pair(d, level, 1, 2), pair(d, level, 1, 3), pair(d, level, 2, 3))),
  means = function(d) unlist(by_age(~gappy, known(d), na.rm = TRUE)[-1]),
  deviations = function(d) sqrt(sapply(levels(s$age), function(a) coef(svyvar(~gappy, subset(known(d), age == a), na.rm = TRUE)))),
  quartiles = function(d) sapply(levels(s$age), function(a) coef(svyquantile(~x, subset(d, age == a), 1:3 / 4, ci = FALSE))),
  tests = function(d) c(
    regTermTest(svyglm(gappy ~ age, known(d)), ~age)$p, svychisq(~band + age, d)$p.value,
    svyranktest(untied ~ age, known(d), "KruskalWallis")$p.value
  ),
  wilcoxon = rank_case("wilcoxon"), vanderWaerden = rank_case("vanderWaerden"), median = rank_case("median"),
  odds_ratios = function(d) {
    fit <- svyglm(I(y > 30) ~ age + x, d, family = quasibinomial(), control = list(epsilon = 1e-15, maxit = 99))
    exp(cbind(coef(fit), confint(fit)))
  }
)
sink("answers.tsv")
cat("survey", format(packageVersion("survey")), "\n", sep = "\t")
for (design in names(designs)) for (case in names(cases)) {
  found <- tryCatch(cases[[case]](designs[[design]]), error = function(e) { message(design, " ", case, ": ", e); NULL })
  if (length(found)) cat(design, case, paste(sprintf("%.17g", unlist(found)), collapse = " "), "\n", sep = "\t")
}
sink()
