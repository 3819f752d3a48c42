"""Copulas and structural models: parameters in, defaults out."""

from typing import TYPE_CHECKING

from distcorr.registry import Registry

if TYPE_CHECKING:
    from distcorr.models.base import Model

MODELS: "Registry[type[Model]]" = Registry(
    "model.kind",
    gaussian="distcorr.models.gaussian:Gaussian",
    student="distcorr.models.student:Student",
    double_t="distcorr.models.double_t:DoubleT",
    jacobi="distcorr.models.jacobi:Jacobi",
    stochastic_recovery="distcorr.models.stochastic_recovery:StochasticRecovery",
    base_correlation="distcorr.models.base_correlation:BaseCorrelation",
    constant="distcorr.models.constant:Constant",
    pca="distcorr.models.pca:PCA",
    wishart="distcorr.models.wishart:Wishart",
    credit_grades="distcorr.models.credit_grades:CreditGrades",
    paths="distcorr.models.stored:StoredPaths",
)
