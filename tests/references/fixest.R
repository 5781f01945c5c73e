# Writes fixest.json. Run it in this folder, with wooldridge's wagepan saved as wagepan.csv.
library(fixest)
d <- read.csv("wagepan.csv")
d$occupation <- as.matrix(d[paste0("occ", 1:9)]) %*% 1:9
d$region <- d$nrtheast + 2 * d$nrthcen + 3 * d$south
setFixest_estimation(fixef.rm = "infinite_coef", fixef.tol = 1e-10, glm.tol = 1e-12)
# After maximum likelihood, simresid has no factor for the number of coefficients.
plain <- ssc(K.adj = FALSE, G.df = "conventional")
usual <- ssc(G.df = "conventional")
calls <- list(
  list("linear", "lwage ~ union + married + expersq | nr + year", "nr"),
  list("linear", "lwage ~ union + married + expersq | nr + year + occupation", "nr"),
  list("linear", "lwage ~ union + married | nr + region^year", "occupation"),
  list("linear", "lwage ~ union + married | nr + year", c("nr", "year")),
  list("linear", "lwage ~ union + married | nr + year + occupation", NULL),
  list("poisson", "hours ~ union + married | nr + year", "nr"),
  list("poisson", "hours ~ union + married | nr + year + occupation", c("nr", "occupation")),
  list("logit", "union ~ lwage + married | nr + year + occupation", "nr"),
  list("iv_linear", "lwage ~ married | nr + year | union ~ manuf + trad", "nr"),
  list("iv_linear", "lwage ~ married | nr + year + occupation | union ~ manuf + trad", NULL)
)
numbers <- function(x) paste(sprintf('"%s": %.12g', sub("fit_", "", names(x)), x), collapse = ", ")
entries <- sapply(calls, function(call) {
  formula <- as.formula(call[[2]])
  fit <- switch(call[[1]], poisson = fepois(formula, d), logit = feglm(formula, d, binomial),
                feols(formula, d))
  errors <- if (is.null(call[[3]])) se(fit, "iid") else
    se(fit, cluster = call[[3]], ssc = if (grepl("linear", call[[1]])) usual else plain)
  sprintf('{"model": "%s", "formula": "%s", "cluster": [%s], "nobs": %d,\n "params": {%s},\n "bse": {%s}}',
          call[[1]], call[[2]], paste(sprintf('"%s"', call[[3]]), collapse = ", "), nobs(fit),
          numbers(coef(fit)), numbers(errors))
})
writeLines(c("[", paste(entries, collapse = ",\n"), "]"), "fixest.json")
