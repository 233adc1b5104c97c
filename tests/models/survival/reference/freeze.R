# Run in this folder to rewrite sample.csv and answers.csv.
suppressMessages(library(survey))
set.seed(14)
n <- 240
s <- data.frame(h = rep(1:4, each = 60), psu = rep(1:24, each = 10), w = round(runif(n, 5, 40), 1),
                x = round(rnorm(n), 2), sex = sample(c("f", "m"), n, TRUE), g = sample(c("a", "b", "c"), n, TRUE))
life <- rweibull(n, 1.3, 12 * exp(-0.4 * s$x - 0.3 * (s$sex == "m") + rnorm(24, 0, 0.2)[s$psu]))
end <- runif(n, 4, 30)
s <- transform(s, time = ceiling(pmin(life, end)), fine = round(pmin(life, end), 4), died = +(life < end), N = 20)
s$entry <- sample(0:40, n, TRUE) / 10
s$z <- ifelse(runif(n) < 0.1, NA, round(rnorm(n), 2))
write.csv(s, "sample.csv", row.names = FALSE)
s <- read.csv("sample.csv", stringsAsFactors = TRUE)
names(s)[names(s) == "g"] <- "group"  # On replicates, svycoxph fails if a column is called g.

plain <- svydesign(~psu, strata = ~h, weights = ~w, fpc = ~N, data = s)
sexes <- data.frame(sex = c("f", "m"), Freq = c(2800, 2600))
designs <- list(
  plain = plain,
  rows = svydesign(~1, strata = ~h, weights = ~w, data = s),
  subset = subset(plain, x > -0.8),
  post = postStratify(plain, ~sex, sexes),
  raked = rake(plain, list(~sex, ~group), list(sexes, data.frame(group = c("a", "b", "c"), Freq = c(2000, 1800, 1600)))),
  calibrated = calibrate(plain, ~sex + x, c(5400, 2600, 100)),
  jackknife = as.svrepdesign(plain))
both <- function(m) c(coef(m), SE(m))
band <- function(k, times = c(1, 3, 7.5, 15, 99)) t(confint(k, parm = times))
test <- function(x) c(x[[1]][, 1], x[[1]][, 2], x[[2]])
new <- data.frame(x = c(-1, 2), sex = c("m", "f"), group = c("c", "a"), entry = c(1, 3))
cases <- alist(
  curve = unlist(svykm(Surv(time, died) ~ 1, d)[c("time", "surv")]),
  band = band(svykm(Surv(fine, died + 1) ~ 1, d, se = TRUE)),
  group_band = band(svykm(Surv(time, died == 1) ~ 1, subset(d, sex == "m"), se = TRUE), c(3, 7.5)),
  quantiles = { q <- quantile(svykm(Surv(fine, died) ~ 1, d, se = TRUE), c(0.8, 0.5), ci = TRUE, level = 0.9)
                c(q, t(attr(q, "ci"))) },
  logrank = test(svylogrank(Surv(time, died) ~ group, d, rho = 0.5, gamma = 1)),
  logrank_score = svylogrank(Surv(time, died) ~ group, d, method = "score")[3:4],
  cox = both(svycoxph(Surv(time, died) ~ x * sex + group, d)),
  cox_late = both(svycoxph(Surv(entry, entry + time / 10, died) ~ x + strata(group, sex), d)),
  cox_offset = both(svycoxph(Surv(time) ~ sex + offset(x / 2), d, method = "breslow")),
  cox_lp = predict(svycoxph(Surv(time, died) ~ x + sex + offset(entry / 9), d), new),
  cox_lp_strata = predict(svycoxph(Surv(time, died) ~ x + sex + strata(group), d), new),
  cox_fitted = predict(svycoxph(Surv(time, died) ~ x + sex + strata(group), d), type = "risk")[1:5],
  cox_term = unlist(regTermTest(svycoxph(Surv(time, died) ~ x + group, d), ~group)[c("Ftest", "ddf", "p")]),
  weibull = both(svysurvreg(Surv(time, died) ~ x + group + offset(entry / 9), d)),
  loglogistic = both(svysurvreg(Surv(fine, died) ~ x + sex, d, dist = "loglogistic")),
  lognormal = both(svysurvreg(Surv(fine, died) ~ x + sex, d, dist = "lognormal")),
  exponential = both(svysurvreg(Surv(fine, died) ~ 1, d, dist = "exponential")),
  weibull_predict = { m <- svysurvreg(Surv(time, died) ~ x + group, d); c(predict(m, new), predict(m, new, type = "lp")) },
  weibull_term = regTermTest(svysurvreg(Surv(time, died) ~ x + group, d), ~group)$Ftest)
found <- list()
for (kind in names(designs)) for (case in names(cases)) {
  d <- designs[[kind]]
  if (kind == "jackknife" && !grepl("^(curve|logrank$|cox)", case)) next  # R has no others for replicates.
  found[[paste(case, kind)]] <- suppressWarnings(eval(cases[[case]]))
}

# What the survival package gives with weights: the product-limit curve's error, and predicted curves.
k <- summary(survfit(Surv(entry, entry + time, died) ~ 1, s, weights = w, id = seq_len(n), robust = TRUE), c(5, 10, 20))
found[["survfit native"]] <- c(k$surv, k$std.err * sqrt(n / (n - 1)))
m <- coxph(Surv(time, died) ~ x + sex + strata(group), s, weights = w)
found[["predicted native"]] <- summary(survfit(m, new), c(3, 12))$surv
found[["layered native"]] <- with(survdiff(Surv(fine, died) ~ sex + strata(group), s, rho = 1), sum((obs - exp)[2, ]))

values <- sapply(found, function(x) paste(sprintf("%.15g", x), collapse = " "))
versions <- paste(packageVersion("survey"), packageVersion("survival"))
write.csv(data.frame(case = names(found), values, versions), "answers.csv", row.names = FALSE, quote = FALSE)
