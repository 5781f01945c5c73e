from simresid.models.probit import probit
from simresid.models.tobit import tobit
from simresid.data import datasets
from simresid.numerics.quadratic_form import weighted_chi2
