"""Ways from a model to a product's expectations."""

from typing import TYPE_CHECKING

from distcorr.registry import Registry

if TYPE_CHECKING:
    from distcorr.methods.base import Method

METHODS: "Registry[type[Method]]" = Registry(
    "method.kind",
    monte_carlo="distcorr.methods.monte_carlo:MonteCarlo",
    analytic="distcorr.methods.analytic:Analytic",
    large_pool="distcorr.methods.large_pool:LargePool",
    tree="distcorr.methods.tree:Tree",
)
