# Run in this folder, in a UTF-8 locale, to rewrite objects*. It needs only R itself.
d <- data.frame(y = c(10, 20, 30))
d$down <- 3:1
d$na_level <- addNA(factor(c("yes", NA, "no")))
d$twice <- structure(1:3, levels = c("a", "a", "b"), class = "factor")
d$whole_text <- as.character(c(1L, NA, 100000L))
d$real_text <- as.character(c(0.1 + 0.2, NA, 1e5))
d$sorted <- sort(c(3, 1, 2))
d$raw <- as.raw(c(1, 2, 255))
d$flag <- c(TRUE, NA, FALSE)
d$text <- c("\u00e9 a?\n\\?\"", iconv("\u00fc", "UTF-8", "latin1"), "NA")
d$day <- as.Date(c("9999-12-31", NA, "1960-01-01"))
d$moment <- as.POSIXct(c("2020-01-01 00:30:00", NA, "2020-06-01 10:00:00"), tz = "Europe/Berlin")
d$noted <- structure(c(1.5, -Inf, NaN), recode = function(x) x)
spss <- c("haven_labelled_spss", "haven_labelled")
d$padded <- structure(c(" 1", " 9", "9"), labels = c(one = " 1", refused = " 9", nine = "9"), na_values = " 9", class = spss)
d$open <- structure(c(1, 8, 99), na_range = c(8, Inf), class = spss)

recode <- compiler::cmpfun(function(x, ...) { for (i in x) y <- switch(i, a = 1, function(z) z); y ~ x })
setClass("Point", representation(x = "numeric"))
scope <- new.env()
scope$itself <- scope
delayedAssign("later", 1 + 2, assign.env = scope)
others <- list(mean, sum, asNamespace("stats"), new("Point", x = 1), scope, y ~ x, expression(a + b), 1i,
               new("externalptr"), as.pairlist(1:1100))
targets <- c(north = 10, south = 20)
save(recode, others, targets, d, file = "objects.RData")
save(recode, others, targets, d, file = "objects-ascii.RData", ascii = TRUE, compress = TRUE)
save(recode, others, targets, d, file = "objects-2.RData", version = 2)
writeBin(serialize(d, NULL, xdr = FALSE), "objects-native.rds")
saveRDS(data.frame(y = 1:2, answers = I(list(1, 2:3))), "objects-list.rds")

# Objects to ask for by name.
no_rows <- structure(list(y = 1:2), class = "data.frame")
cube <- xtabs(~ cyl + am + vs, mtcars)
stray <- data.frame(y = 1:3, f = structure(c(1L, 5L, 2L), levels = c("a", "b"), class = "factor"))
ragged <- structure(list(y = 1:3, w = 1:2), class = "data.frame", row.names = 1:3)
mismarked <- data.frame(town = `Encoding<-`(c("K\xf6ln", "K\xe4ln"), "UTF-8"))
long <- data.frame(y = 1:2, id = 0)
long$id <- structure(c(5e-324, NaN), class = "integer64")  # 1, and what text leaves of -1.
save(no_rows, cube, stray, ragged, mismarked, long, file = "objects-odd.RData", ascii = TRUE, compress = TRUE)
saveRDS(list(wave = data.frame(y = 1), wave = data.frame(y = 2)), "objects-twins.rds")
