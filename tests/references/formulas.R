# Writes formulas.json: Rscript tests/references/formulas.R, at the top of the repository.
data <- read.csv("simresid/data/examples/mroz.csv")
library(splines)
terms <- c("ns(age, 3)", "ns(age, knots = c(40, 50))", "bs(age, df = 5)", "poly(age, 3)",
           "scale(age)", "cut(age, c(25, 40, 50, 65))", "relevel(factor(kidslt6 > 0), ref = 'TRUE')")
entry <- function(term) {
  fit <- glm(as.formula(paste("inlf ~", term)), binomial("probit"), data, epsilon = 1e-14)
  new <- predict(fit, data.frame(age = c(31, 47, 60), kidslt6 = c(0, 1, 0)))
  sprintf('"%s": {"params": [%s], "predicted": [%s]}', term,
          paste(signif(coef(fit), 10), collapse = ", "), paste(signif(new, 10), collapse = ", "))
}
writeLines(paste0("{\n", paste(sapply(terms, entry), collapse = ",\n"), "\n}"),
           "tests/references/formulas.json")
