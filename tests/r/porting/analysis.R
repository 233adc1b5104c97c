# The analysis that vignettes/porting-from-r.md ports. Run it in this folder to rewrite answers.csv.
# hie.csv is that page's sample, from the RAND Health Insurance Experiment's public-domain records.
suppressMessages({library(survey); library(dplyr); library(srvyr)})
hie <- read.csv("hie.csv", stringsAsFactors = TRUE)

d <- svydesign(ids = ~1, strata = ~deductible, fpc = ~plan_size, data = hie)
d <- update(d, any_visit = as.numeric(visits > 0), free = coinsurance == 0)
before <- svymean(~visits + any_visit, d, deff = TRUE)

health <- data.frame(health = c("poor", "fair", "good", "excellent"), Freq = c(302, 1560, 7309, 11019))
care <- data.frame(free = c(FALSE, TRUE), Freq = c(9193, 10997))
raked <- rake(d, list(~health, ~free), list(health, care), control = list(maxit = 50, epsilon = 1e-10))
after <- svymean(~visits + any_visit, raked)

by_care <- svyby(~visits, ~free, raked, svymean)
spread <- svyquantile(~diseases, subset(raked, visits > 0), c(0.25, 0.75))
heavy <- svyciprop(~I(visits >= 10), raked, method = "beta")
per_user <- svycontrast(after, quote(visits / any_visit))

p_table <- svychisq(~free + any_visit, raked)$p.value
fit <- svyglm(visits ~ free + health + diseases, raked, family = quasipoisson())
p_health <- regTermTest(fit, ~health)$p

shares <- as_survey(raked) %>%
  filter(diseases > 5) %>%
  group_by(free, use = case_when(visits == 0 ~ "none", visits < 5 ~ "some", TRUE ~ "much")) %>%
  summarise(percent = 100 * survey_prop(vartype = "ci"), n = unweighted(n()))

jk <- rake(as.svrepdesign(d), list(~health, ~free), list(health, care), control = list(maxit = 50, epsilon = 1e-10))
checked <- svymean(~visits + any_visit, jk)

results <- list(before = before, after = after, by_care = by_care, spread = spread, heavy = heavy,
                per_user = per_user, fit = fit, checked = checked)
figures <- c(lapply(results, function(x) c(coef(x), SE(x), t(confint(x)))), p_table = p_table[[1]], p_health = p_health)
figures$shares <- t(shares[-(1:2)])
answer <- sapply(figures, function(x) paste(sprintf("%.15g", x), collapse = " "))
write.csv(data.frame(name = names(figures), survey = format(packageVersion("survey")), answer), "answers.csv",
          row.names = FALSE)
