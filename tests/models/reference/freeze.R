# Run in this folder to rewrite sample.csv and answers.json. It needs survey, MASS, AER and jsonlite.
suppressMessages(library(survey))
set.seed(4)
n <- 240
s <- data.frame(h = rep(1:3, each = 80), psu = rep(1:24, each = 10), w = round(runif(n, 5, 40)))
s$g <- factor(sample(c("b", "c", "a"), n, TRUE))
s$k <- match(s$g, c("a", "b", "c"))
s$z <- round(rnorm(n), 2)
s$x <- round(s$z + rnorm(n) + rnorm(24)[s$psu] / 2, 2)
s$m <- ifelse(runif(n) < 0.1, NA, round(rnorm(n), 2))
s$y <- round(s$x + s$k + rnorm(n), 2)
s$o <- findInterval(0.6 * s$x + 0.3 * s$k + rlogis(n), c(-0.5, 0.7, 2)) + 1
s$b <- as.integer(s$o > 2)
s$hits <- rbinom(n, 5, plogis(s$x / 2))
s$time <- ceiling(20 * rexp(n, exp(s$x / 2)))
s$died <- rbinom(n, 1, 0.7)
write.csv(s, "sample.csv", row.names = FALSE, quote = FALSE, na = "")

d <- svydesign(~psu, strata = ~h, weights = ~w, data = s)
jack <- as.svrepdesign(d)
tight <- list(epsilon = 1e-14, maxit = 100)
logit <- svyglm(b ~ x + g + m, design = d, family = quasibinomial(), control = tight)
small <- svyglm(b ~ x, design = d, family = quasibinomial(), control = tight)
whole <- svyglm(b ~ x + g, design = d, family = quasibinomial(), control = tight)
probit <- svyglm(b ~ x + g, design = d, family = quasibinomial("probit"), control = tight)
counts <- svyglm(hits ~ 0 + x + g + offset(log(k)), design = d, family = quasipoisson(), control = tight)
trials <- svyglm(cbind(hits, 5 - hits) ~ x + g, design = d, family = quasibinomial(), control = tight)
cox <- svycoxph(Surv(time, died) ~ x + g, design = d, control = coxph.control(eps = 1e-11))
cox_small <- svycoxph(Surv(time, died) ~ x, design = d, control = coxph.control(eps = 1e-11))
fine <- list(reltol = 1e-15, ndeps = rep(1e-5, 6))
both <- function(fit) c(coef(fit), SE(fit))
test <- function(t) c(t$chisq, t$lambda, t$ddf, t$p)
olr <- function(formula, ...) svyolr(formula, d, ..., control = fine)
ordered <- olr(factor(o) ~ x + g)

answers <- list(
  olr_missing = both(olr(factor(o) ~ m + g)),
  olr_loglog = both(olr(factor(o) ~ x + g, method = "cloglog")),
  olr_offset = both(olr(factor(o) ~ x + g + offset(z))),
  olr_deviance = ordered$deviance,
  olr_probs = c(t(predict(ordered, data.frame(x = 0:1, g = c("a", "c")), type = "probs"))),
  iv = both(svyivreg(y ~ x + g | z + I(z^2) + g, d)),
  iv_jackknife = both(svyivreg(y ~ 0 + x | z, jack)),
  lrt_missing = test(regTermTest(logit, ~ m + g, method = "LRT")),
  lrt_probit = test(regTermTest(probit, ~g, method = "LRT")),
  lrt_offset = test(regTermTest(counts, ~x, method = "LRT")),
  lrt_trials = test(regTermTest(trials, ~g, method = "LRT")),
  lrt_satterthwaite = test(regTermTest(whole, ~g, df = Inf, method = "LRT", lrt.approximation = "satterthwaite")),
  working_null = test(regTermTest(whole, ~g, null = c(1, 0.5), method = "WorkingWald")),
  anova_missing = unlist(lapply(anova(logit), test)),
  anova_span = test(anova(svyglm(y ~ k, d), svyglm(y ~ g, d))),
  anova_chisq = test(anova(small, whole, test = "Chisq"))[-4],
  aic = c(t(AIC(small, whole, k = 3))),
  aic_trials = AIC(trials),
  bic = BIC(small, maximal = whole),
  psrsq = c(psrsq(logit), psrsq(probit, "Nagelkerke"), psrsq(trials)),
  predmeans_missing = both(svypredmeans(svyglm(y ~ m, design = d), ~g)),
  predmeans_factor = both(svypredmeans(small, ~ factor(k))),
  predmeans_at = both(svypredmeans(small, ~z, predictat = c(-1, 1))),
  cox_anova = test(anova(cox_small, cox)),
  cox_working = test(regTermTest(cox, ~g, method = "WorkingWald"))
)
answers <- c(list(survey = format(packageVersion("survey"))), lapply(answers, function(x) unname(c(x))))
writeLines(jsonlite::toJSON(answers, digits = NA, pretty = TRUE), "answers.json")
