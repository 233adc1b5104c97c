# Run in this folder to rewrite the files beside it.
library(haven)
plain <- data.frame(
  zip = c("007", "010", NA, "120"),
  town = c("Orléans", "Köln", "Ely", "Ely"),
  y = c(1.5, NA, 3, 4),
  day = as.Date("2020-01-02") + 0:3
)
write_sas(plain, "sample.sas7bdat")
write_xpt(plain, "sample.xpt", version = 5)

coded <- plain
coded$size <- factor(c("small", "large", NA, "small"), c("small", "medium", "large"), ordered = TRUE)
coded$hours <- labelled(c(10, 20, 99, 30), c(`99 or more` = 99))
stata <- spss <- coded
stata$vote <- labelled(c(2, 1, tagged_na("a"), NA), c(yes = 1, no = 2, refused = tagged_na("a")))
spss$vote <- labelled_spss(c(2, 1, 9, 7), c(yes = 1, no = 2, refused = 9), na_values = 9, na_range = c(7, 8))
write_dta(stata, "sample.dta")
write_sav(spss, "sample.sav")
saveRDS(spss, "sample.rds")

counts <- table(size = factor(c("small", "small", "large"), c("small", "large")), sex = c("f", "m", "f"))
save(spss, counts, file = "sample.RData")
saveRDS(data.frame(a = 1:2, b = 3:4, a = 5:6, check.names = FALSE), "duplicates.rds")
