# Writes survey.json. From the top of the repository: Rscript tests/references/survey.R
# It needs the packages survival and sandwich.
library(survival)
library(sandwich)

data <- read.csv("simresid/data/examples/mroz.csv")
data$count <- 1 + data$kidsge6
entry <- function(name, values) {
  sprintf(' "%s": [%s]', name, paste(sprintf("%.10g", values), collapse = ", "))
}
# survreg estimates log(sigma), so its standard error is carried over by the delta method.
errors <- function(fit, covariance) sqrt(diag(covariance)) * c(rep(1, length(coef(fit))), fit$scale)
exact <- survreg.control(rel.tolerance = 1e-13)

tobit <- survreg(Surv(hours, hours > 0, type = "left") ~ educ + exper + age,
                 data, dist = "gaussian", control = exact)
weighted <- survreg(Surv(hours, hours > 0, type = "left") ~ educ + exper + age + offset(10 * huswage),
                    data, weights = count, dist = "gaussian", control = exact)
probit <- glm(inlf ~ educ + exper + age + offset(huswage / 50), binomial("probit"),
              data, weights = count, control = glm.control(1e-14, 100))

lines <- c(
  entry("tobit_cluster", errors(tobit, vcovCL(tobit, data$husage, type = "HC0"))),
  entry("tobit_opg", errors(tobit, vcovOPG(tobit))),
  entry("tobit_weighted_params", c(coef(weighted), weighted$scale)),
  entry("tobit_weighted_bse", errors(weighted, vcov(weighted))),
  entry("probit_weighted_params", coef(probit)),
  entry("probit_weighted_bse_expected", sqrt(diag(vcov(probit)))),
  entry("probit_weighted_leverage", (hatvalues(probit) / data$count)[1:5])
)
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/references/survey.json")
