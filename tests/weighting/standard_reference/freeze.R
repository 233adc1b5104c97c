library(survey)  # Run in this folder to rewrite answers.csv. The sample is that of test_standardize.py.
i <- 0:239
s <- data.frame(h = i %% 6, psu = (i %/% 6) %% 4, w = 1 + (i * 7) %% 11, sex = c("f", "m")[1 + (i %/% 7) %% 2],
                age = c("20-39", "40-59", "60+")[1 + (i %/% 5) %% 3], y = ifelse(i %% 13 == 0, NA, (i * i) %% 7 < 2) + 0)
d <- svydesign(~psu, strata = ~h, weights = ~w, nest = TRUE, data = s)
rows <- lapply(list(linearization = d, jackknife = as.svrepdesign(d, mse = TRUE)), function(each) {
  found <- svyby(~y, ~sex, svystandardize(each, ~age, ~sex, c(5, 3, 2), ~y), svymean, na.rm = TRUE)
  data.frame(estimate = sprintf("%.17g", coef(found)), se = sprintf("%.17g", SE(found)))
})
write.csv(cbind(do.call(rbind, rows), survey = format(packageVersion("survey"))), "answers.csv", quote = FALSE)
