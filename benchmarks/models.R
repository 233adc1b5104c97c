# Rscript models.R FILE JOB...: print each job's seconds, and a figure to check. models.py runs it.
suppressMessages(library(survey))
arguments <- commandArgs(TRUE)
d <- svydesign(~psu, strata = ~stratum, weights = ~w, data = read.csv(arguments[1]))
on <- function(outcome) as.formula(paste(outcome, "~ x1 + x2 + x3 + sex + factor(educ) + factor(region)"))
jobs <- list(
  logistic = function() SE(svyglm(on("died"), d, family = quasibinomial))[["x1"]],
  cox = function() SE(svycoxph(on("Surv(time, died)"), d))[["x1"]],
  cox_tied = function() SE(svycoxph(on("Surv(month, died)"), d))[["x1"]],
  weibull = function() SE(svysurvreg(on("Surv(time, died)"), d))[["x1"]],
  ordinal = function() SE(svyolr(on("factor(grade)"), d))[["x1"]],
  kaplan_meier = function() sqrt(svykm(Surv(time, died) ~ 1, d, se = TRUE)$varlog[100]))
for (name in arguments[-1]) {
  seconds <- system.time(figure <- jobs[[name]]())[["elapsed"]]
  cat(name, seconds, format(figure, digits = 12), "\n")
}
