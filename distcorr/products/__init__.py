"""Products: each summarises a batch of paths, or an exact law, and finishes the summary into results."""

from typing import TYPE_CHECKING

from distcorr.registry import Registry

if TYPE_CHECKING:
    from distcorr.products.base import Product

PRODUCTS: "Registry[type[Product]]" = Registry(
    "product",
    tranches="distcorr.products.tranches:Tranches",
    basket="distcorr.products.basket:Basket",
    risk="distcorr.products.risk:Risk",
    density="distcorr.products.density:Density",
    defaults="distcorr.products.defaults:Defaults",
    options="distcorr.products.options:Options",
)
