# Run in this folder to rewrite answers.tsv: R's value of each expression in each row of `d`.
suppressMessages(library(dplyr))
d <- data.frame(x = c(1, 2.5, NA, -4, 10, 0), k = c(1, 2, 3, NA, 2, 1), a.b = c(3, 3, 1, 2, NA, 8),
                g = c("b", "a", NA, "c", "a", "b"), t = c(TRUE, NA, FALSE, TRUE, NA, FALSE))
expressions <- c(
  "-x^2", "2^-k", "2^k^2", "x - k - 1", "x / k * 2", "-x + k", "x %% 3", "x %/% 3", "a.b * 2", "`a.b` + 1e1",
  "x > 1", "!x > 1", "x > 1 & t", "x > 1 | t", "!t & k == 1 | x < 0", "t + t", "k %in% c(1, 3)", "k %in% 2:3",
  "!g %in% c('a', 'c')", "g %in% c('a', NA)", "-k %in% c(-1)", "g == 'a'", "g != \"a\"", "g >= 'b'", "k == '2'",
  "is.na(x)", "is.na(g) | is.na(t)", "ifelse(x > 1, k, 0)", "ifelse(t, 'yes', 'no')", "ifelse(is.na(x), 0, x)",
  "ifelse(k == 1, NA, g)", "log(k)", "log(k, 2)", "sqrt(abs(x))", "exp(k) - 1", "round(x)", "pmin(x, k)",
  "pmax(x, k, na.rm = TRUE)", "cut(x, c(0, 2.5, Inf))", "cut(x, c(-Inf, 0, 2))", "cut(x, c(0, 1, 10), right = FALSE)",
  "cut(x, c(0, 1, 10), include.lowest = TRUE)", "cut(x, c(0, 1, 10), right = FALSE, include.lowest = TRUE)",
  "cut(x, 3)", "cut(x, seq(-5, 10, by = 5), labels = c('low', 'mid', 'high'))", "cut(x, c(0, 2, 20), labels = FALSE)",
  "cut(x * 1000, c(0, 1500, 20000))", "factor(k)", "factor(k, levels = c(2, 1), labels = c('two', 'one'))",
  "as.numeric(factor(g))", "as.numeric(relevel(factor(g), 'c'))", "interaction(g, k)",
  "as.numeric(interaction(g, k))", "as.numeric(x > 1)", "as.character(k)", "I(k * 2) > 3",
  "round(x / 10 - 0.1, 1)", "round(a.b * 0.05 + 0.5, 1)", "round(a.b * 15, -1)", "round(x / 3, k)",
  "floor(log(10^a.b, 10))", "floor(log10(10^a.b))", "ceiling(log(2^(a.b + 26), base = 2))", "k %/% 0.1",
  "k %/% -0.3", "x %/% (k / 10)", "cut(x, seq(-4, 10, length.out = 3))", "k %in% seq(2)",
  "k %in% seq(to = 3, by = 2, length.out = 2)", "k %in% seq(2, length = 2)", "cut(k / 10, seq(0, 0.3, 0.1))",
  "'\\x61\\142' == paste0('a', g)", "g == '\\u0061'", "paste(g, k)", "paste0('k', x, t)", "paste(g, a.b, sep = '_')",
  "cut(x, 2, labels = paste0('Q', 1:2))", "scale(x)", "scale(x, center = FALSE)", "scale(x, 2, 10)",
  "scale(x, scale = FALSE)", "as.numeric(as.character(k))", "as.numeric(as.factor(cut(x, c(-9, -5, 3, 10))))",
  "if_else(x > 1, k, 0)", "if_else(t, 'yes', 'no', 'unknown')", "dplyr::if_else(k == 1, NA_character_, g)",
  "if_else(t, x > 0, NA)", "case_when(x < 1 ~ 'low', x < 5 ~ 'mid', TRUE ~ 'high')", "case_when(t ~ 1, k > 1 ~ x,)",
  "case_when(x > 1 ~ g, is.na(x) ~ NA, .default = 'z')", "case_match(k, c(1, 3) ~ 'odd', NA ~ 'none')",
  "case_match(g, 'a' ~ 1, .default = x)", "as.numeric(if_else(t, factor(k, c(3, 1, 2)), factor(a.b)))",
  "coalesce(x, k, 0)", "coalesce(g, 'none')", "na_if(k, 2)", "na_if(g, 'a')", "between(x, 0, 2.5)", "between(x, k, 9)",
  "findInterval(x, c(0, 1, 10))", "findInterval(x, c(0, 1, 10), rightmost.closed = TRUE)",
  "findInterval(x, c(0, 1, 10), left.open = TRUE)", "findInterval(x, c(0, 1, 10), TRUE, left.open = TRUE)",
  "findInterval(x, c(0, 1, 10), all.inside = TRUE)", "complete.cases(x, a.b, g)", "is.finite(1 / x)",
  "as.numeric(droplevels(cut(x, c(-9, -5, 3, 10))))", "k * qnorm(0.95)", "qt(0.975, a.b)"
)
values <- sapply(expressions, function(text) as.character(eval(parse(text = text), d)))
write.table(cbind(expressions, t(values)), "answers.tsv", sep = "\t", quote = FALSE, row.names = FALSE, col.names = FALSE)
